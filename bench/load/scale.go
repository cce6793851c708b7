package load

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"math"
	"slices"
)

// MeanRate is the messages a second of all groups, over the time of the longest. It is 0 if a group has no rate.
func (p *Plan) MeanRate() float64 {
	var messages, seconds float64
	for _, g := range p.Groups {
		if g.Publish == nil {
			continue
		}
		if len(g.Publish.Stages) == 0 {
			return 0
		}
		s := newSchedule(g.Publish.Stages, g.Publish.Count)
		messages += float64(s.total)
		seconds = max(seconds, s.length.Seconds())
	}
	if seconds == 0 {
		return 0
	}
	return messages / seconds
}

// Scaled returns a copy in which every group sends so many times as fast, for as long.
func (p *Plan) Scaled(factor float64) *Plan {
	scaled := *p
	scaled.Settings.Scale = factor
	scaled.Groups = slices.Clone(p.Groups)
	for i, g := range scaled.Groups {
		if g.Publish == nil {
			continue
		}
		publishing := *g.Publish
		publishing.Count = int64(min(math.Ceil(float64(publishing.Count)*factor), float64(MaxMessages)))
		publishing.Stages = slices.Clone(publishing.Stages)
		for s := range publishing.Stages {
			publishing.Stages[s].From *= factor
			publishing.Stages[s].To *= factor
		}
		scaled.Groups[i].Publish = &publishing
	}
	return &scaled
}

// Digest tells apart two scenarios that put different loads on a broker. Names and credentials are no part of it.
func (p *Plan) Digest() string {
	const length = 4
	sum := sha256.New()
	for _, g := range p.Groups {
		fmt.Fprintln(sum, g.Clients, g.QoS, g.Persistent, g.Shared, g.ConnectRate, g.Churn, g.Storms)
		templates := slices.Clone(g.Filters)
		if g.KeepAlive != nil {
			fmt.Fprintln(sum, "keepalive", *g.KeepAlive)
		}
		if w := g.Will; w != nil {
			fmt.Fprintln(sum, "will", w.QoS, w.Retain)
			templates = append(templates, w.Topic, w.Payload)
		}
		if pub := g.Publish; pub != nil {
			fmt.Fprintln(sum, "publish", pub.Topics, pub.Retain, pub.Stages, pub.Count, pub.Duration, pub.Payload.Size, pub.Payload.Encoding)
			templates = append(templates, pub.Topic, pub.Payload.Template)
		}
		for _, part := range slices.Concat(templates...) {
			fmt.Fprintln(sum, part.text, part.field, part.low, part.high, part.places, part.choices)
		}
	}
	return hex.EncodeToString(sum.Sum(nil)[:length])
}
