package load

import (
	"strings"

	"mqtk/internal/topic"
)

// copies is how many deliveries one message of a stream owes.
type copies struct {
	all  int64 // to the subscribers of every shard
	here int64 // to this shard's, less those that share with another's
}

// route is a filter of one or more audiences.
type route struct {
	filter   string
	audience int // the same for the filters of one
	copies
}

// routes finds who is owed a topic's messages. It files each filter under its
// levels before the first wildcard, so that ten thousand need not each be tried.
type routes map[string][]route

func newRoutes(plan *Plan) routes {
	r, audience := routes{}, 0
	add := func(g *Group, client int, c copies) {
		audience++
		for _, template := range g.Filters {
			filter := template.Text(Values{Run: plan.RunID, Group: g.Name, Client: client})
			fixed := filter + "/"
			if wild := strings.IndexAny(filter, "+#"); wild >= 0 {
				fixed = filter[:wild]
			}
			r[fixed] = append(r[fixed], route{filter, audience, c})
		}
	}
	for i := range plan.Groups {
		g := &plan.Groups[i]
		first := audience
		for client := 0; client < g.Clients && (client == 0 || g.hasOwnFilters()); client++ {
			switch {
			case g.Shared:
				audience = first
				add(g, client, copies{1, oneIf(plan.Shard.Of == 1)})
			case g.hasOwnFilters():
				add(g, client, copies{1, oneIf(plan.Shard.has(client))})
			default:
				add(g, client, copies{int64(g.Clients), shareOf(int64(g.Clients), plan.Shard.Index, plan.Shard.Of)})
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
		if template.Has(ClientField) {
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
		for _, l := range r[levels[:end]] {
			if !counted[l.audience] && topic.Match(l.filter, []byte(name)) {
				counted[l.audience], sum = true, copies{sum.all + l.all, sum.here + l.here}
			}
		}
	}
	return sum
}
