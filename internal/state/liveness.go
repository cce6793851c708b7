package state

import "time"

const (
	// slowestLink, in bytes a second, is assumed for bytes that have left this
	// machine, and may be waiting in a relay, a tunnel or the broker's own buffer.
	slowestLink = 16 << 10
	// mostHidden is how many bytes are believed to be there.
	mostHidden = 2 << 20
	// windowStep is how much a peer may have to read before TCP takes any more.
	windowStep = 128 << 10
	// pingBytes is more than a few pings take, under any wrapping.
	pingBytes = 256
)

// Upload tells a link that is slowly taking our bytes from one that is dead.
// On both, a ping waits behind the data and nothing comes back.
type Upload struct {
	taken, backlog int64
}

// Look is given how many bytes were written in all, and how many of those the peer has
// yet to take. It reports whether the peer has worked off a backlog since the last look.
func (u *Upload) Look(written, backlog int64) (alive bool) {
	before := *u
	u.taken = written - backlog
	u.backlog = backlog
	return (before.HasBacklog() || u.HasBacklog()) && u.taken-before.taken > pingBytes
}

// HasBacklog reports that more than pings was waiting at the last look.
func (u *Upload) HasBacklog() bool { return u.backlog > pingBytes }

// Allowance is the extra time for a broker that must read so many bytes before it can answer.
func (u *Upload) Allowance(bytes int64) time.Duration {
	hidden := min(bytes, mostHidden)
	if u.HasBacklog() {
		hidden = min(bytes, windowStep)
	}
	return time.Duration(hidden/slowestLink) * time.Second
}
