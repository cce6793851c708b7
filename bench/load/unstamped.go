package load

import (
	"mqtk/bench/result"
	"mqtk/internal/packet"
)

// topicSet is not changed once it is shared.
type topicSet map[string]bool

// lacksStamp reports a group whose messages have no place for a stamp. Call it once the version is known.
func (r *run) lacksStamp(g *Group) bool {
	return g.Publish != nil && !g.Publish.Payload.carriesStamp() && packet.Version(r.version.Load()) != packet.V5
}

// findUnstamped notes the topics, of every shard, whose messages subscribers can only count.
func (r *run) findUnstamped() {
	topics := topicSet{}
	routes := newRoutes(r.plan)
	for i := range r.plan.Groups {
		g := &r.plan.Groups[i]
		if !r.lacksStamp(g) {
			continue
		}
		if r.plan.Warmup > 0 {
			r.warn("group " + g.Name + " sent no warm-up, since without a stamp it could not be told from the rest")
		}
		for s := range g.Streams() {
			if name := g.topicOf(s, r.plan.RunID); routes.copiesOf(name).all > 0 {
				topics[name] = true
			}
		}
	}
	if len(topics) > 0 {
		r.unstamped.Store(&topics)
	}
}

// isUnstamped leaves out an empty message, which is another shard that removes its retained ones.
func (r *run) isUnstamped(m *packet.Message) bool {
	topics := r.unstamped.Load()
	return topics != nil && (*topics)[string(m.Topic)] && len(m.Payload) > 0
}

// fillUnmeasured names the figures that the run could not measure.
func (r *run) fillUnmeasured() {
	res := &r.result
	if r.unstamped.Load() != nil {
		res.Unmeasured = []string{result.LostField, result.DuplicatedField, result.ReorderedField}
		for i := range res.Events {
			res.Events[i].Drained = nil // it would be that of the acknowledgements alone
		}
		if res.Latency == nil {
			res.Unmeasured = append(res.Unmeasured, result.LatencyField)
		} else {
			r.warn("the latency is only that of the groups whose payload has {stamp}")
		}
		r.warn("MQTT " + res.Protocol + " has no place for a stamp beside the payload, so deliveries were only counted; " +
			"for loss, duplicates, order and latency, put {stamp} in the payload or use MQTT 5")
	}
	if packet.Version(r.version.Load()) == packet.V31 && r.meter.resumptions > 0 {
		res.Unmeasured = append(res.Unmeasured, result.SessionsLostField)
		r.warn("MQTT 3.1 does not say whether a session is present, so lost sessions could not be counted")
	}
}
