package bridge

import (
	"net"
	"net/url"
	"slices"
	"strings"

	"mqtk/internal/exit"
	"mqtk/internal/rewrite"
	"mqtk/internal/topic"
)

var errFeedsItself = exit.Usage.Errorf("this bridge would feed itself: both ends are one broker, and what it sends matches its own filters").
	WithHint("use --add-prefix for topics outside those filters, or leave them out with -T")

// mayFeedItself reports that, on one broker, the bridge would get back what it sends. What --jq sends is known only when it does.
func (o *options) mayFeedItself() bool {
	if o.payloads.Selects() {
		return false
	}
	if o.both {
		return true
	}
	taken, _ := rewrite.Prefixes{}.Filters(o.filters)
	sent, _ := o.prefixes.Filters(o.filters)
	return slices.ContainsFunc(sent, func(filter string) bool {
		isHidden := slices.ContainsFunc(o.hidden, func(hidden string) bool { return topic.Widen(hidden, filter) == hidden })
		return !isHidden && slices.ContainsFunc(taken, func(own string) bool { return topic.Overlap(own, filter) })
	})
}

// shareAnAddress reports two brokers, named as a session names them, with an address and port in common.
// It looks up no name, since that may be a proxy's to do.
func shareAnAddress(a, b string) bool {
	places := placesOf(a)
	return slices.ContainsFunc(placesOf(b), func(place string) bool { return slices.Contains(places, place) })
}

func placesOf(broker string) (places []string) {
	for address := range strings.SplitSeq(broker, ",") {
		places = append(places, address)
		parsed, err := url.Parse(address)
		if err != nil || parsed.Port() == "" {
			continue
		}
		host := parsed.Hostname()
		ip := net.ParseIP(host)
		if strings.EqualFold(host, "localhost") || ip.Equal(net.IPv6loopback) || ip.Equal(net.IPv4(127, 0, 0, 1)) || ip.IsUnspecified() {
			host = "localhost"
		}
		places = append(places, net.JoinHostPort(strings.ToLower(host), parsed.Port()))
	}
	return places
}
