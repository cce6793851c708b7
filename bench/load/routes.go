package load

import (
	"strings"

	"mqtk/internal/topic"
)

// copies is how many deliveries one message of a stream owes.
type copies struct {
	all  int64 // to the subscribers of every shard
	here int64 // to this shard's subscribers, except those that share with another shard
}

// route is a filter, and the deliveries that a message which matches it owes.
type route struct {
	filter   string
	audience int // a message that matches several routes with the same number counts once
	copies
}

// routes finds who is owed a topic's messages. Its key is a filter's levels before
// the first wildcard, so that a topic need not be tried against ten thousand filters.
type routes map[string][]route

func newRoutes(plan *Plan) routes {
	r := routes{}
	audience := 0
	add := func(g *Group, client int, c copies) {
		for _, template := range g.Filters {
			filter := template.Text(g.ValuesOf(client, plan.RunID))
			fixed := filter + "/"
			if wild := strings.IndexAny(filter, "+#"); wild >= 0 {
				fixed = filter[:wild]
			}
			r[fixed] = append(r[fixed], route{filter, audience, c})
		}
	}

	for i := range plan.Groups {
		g := &plan.Groups[i]
		ownFilters := g.hasOwnFilters()
		// Where all clients have the same filters, the first stands for all.
		for client := 0; client < g.Clients && (client == 0 || ownFilters); client++ {
			if client == 0 || !g.Shared {
				audience++
			}
			switch {
			case g.Shared:
				add(g, client, copies{all: 1, here: oneIf(plan.Shard.Of == 1)})
			case ownFilters:
				add(g, client, copies{all: 1, here: oneIf(plan.Shard.has(client))})
			default:
				clients := int64(g.Clients)
				add(g, client, copies{all: clients, here: shareOf(clients, plan.Shard.Index, plan.Shard.Of)})
			}
		}
	}
	return r
}

func oneIf(yes bool) int64 {
	if yes {
		return 1
	}
	return 0
}

func (g *Group) hasOwnFilters() bool {
	for _, template := range g.Filters {
		if template.PerClient() {
			return true
		}
	}
	return false
}

func (r routes) copiesOf(name string) (sum copies) {
	counted, levels := map[int]bool{}, name+"/"
	for end := 0; end <= len(levels); end++ {
		if end > 0 && levels[end-1] != '/' {
			continue
		}
		for _, candidate := range r[levels[:end]] {
			if !counted[candidate.audience] && topic.Match(candidate.filter, []byte(name)) {
				counted[candidate.audience] = true
				sum.all += candidate.all
				sum.here += candidate.here
			}
		}
	}
	return sum
}
