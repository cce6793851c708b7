package sparkplug

import (
	"fmt"
	"strings"
)

const (
	// mostRemembered bounds the bytes of all that births have told.
	mostRemembered = 12 << 20
	// What a map spends on an entry beside its strings, about.
	nodeCost, metricCost = 400, 150
)

type nodeID struct{ group, node string }

// metricID is a metric of a device, or of the node itself, by its alias or else by its name.
type metricID struct {
	device, name string
	alias        uint64
}

type definition struct {
	name string
	of   dataType
}

// node is what is known of an edge node.
type node struct {
	metrics    map[metricID]definition
	size       int
	seq        uint64
	hasSeq     bool
	saidUnborn bool
}

// births remembers the edge nodes.
type births struct {
	nodes  map[nodeID]*node
	size   int
	unborn int // nodes that were warned of
	warn   func(kind, text, hint string)
}

// nodeAt returns the node that a message is of. A node's birth replaces all that was known of it.
func (b *births) nodeAt(a address) *node {
	id := nodeID{a.group, a.node}
	n := b.nodes[id]
	if n != nil && a.kind != "NBIRTH" {
		return n
	}
	b.forget(id)
	n = &node{}
	b.nodes[nodeID{strings.Clone(a.group), strings.Clone(a.node)}] = n
	b.spend(n, nodeCost+len(a.group)+len(a.node))
	return n
}

func (b *births) forget(id nodeID) {
	if n := b.nodes[id]; n != nil {
		b.size -= n.size
		delete(b.nodes, id)
	}
}

// spend makes room for more on a node by forgetting others, and reports whether there is room.
func (b *births) spend(n *node, size int) bool {
	if b.size+size > mostRemembered {
		b.warn("sparkplug births", fmt.Sprintf("the Sparkplug births take more than %d MiB, so some are forgotten", mostRemembered>>20), "subscribe to fewer nodes")
		for id, other := range b.nodes {
			if other != n && b.size+size > mostRemembered*9/10 {
				b.forget(id)
			}
		}
	}
	if b.size+size > mostRemembered {
		return false
	}
	n.size += size
	b.size += size
	return true
}

func (b *births) define(n *node, id metricID, d definition) {
	_, known := n.metrics[id]
	if !known && !b.spend(n, metricCost+len(id.device)+len(id.name)+len(d.name)) {
		return
	}
	if n.metrics == nil {
		n.metrics = map[metricID]definition{}
	}
	id.device = strings.Clone(id.device)
	n.metrics[id] = d
}

func (b *births) checkSeq(n *node, a address, seq uint64) {
	if due := (n.seq + 1) % 256; n.hasSeq && seq != due {
		b.warn("sparkplug seq", fmt.Sprintf("a gap in the seq of the Sparkplug node %q: %d came where %d was due", a.group+"/"+a.node, seq, due),
			"messages were lost or reordered, unless the filters leave out some of that node's")
	}
	n.seq = seq
	n.hasSeq = true
}

func (b *births) warnOfUnborn(n *node, a address) {
	if n.saidUnborn {
		return
	}
	n.saidUnborn = true
	const rebirth = `{"metrics":[{"name":"Node Control/Rebirth","type":"Boolean","value":true}]}`
	topic := strings.ReplaceAll(namespace+a.group+"/NCMD/"+a.node, "'", `'\''`)

	// A whole plant may lack its births, so beyond a few nodes these are of one kind.
	const named = 20
	b.unborn++
	b.warn(fmt.Sprint("sparkplug alias ", min(b.unborn, named)),
		fmt.Sprintf("no birth of the Sparkplug node %q names its aliases, so they stay numbers", a.group+"/"+a.node),
		fmt.Sprintf("to ask for a rebirth, run on this broker: mqtk pub -t '%s' --encode sparkplug -m '%s'", topic, rebirth))
}
