package browse

import (
	"bytes"
	"slices"
	"sync"
	"time"

	"mqtk/internal/packet"
	"mqtk/internal/render"
	"mqtk/internal/topictree"
)

const (
	// latestBudget bounds the last messages of all topics together.
	latestBudget = 64 << 20
	// longestHistory is how many messages of one topic can be looked at.
	longestHistory = 2000
)

// topicState is what is kept of a topic beside its node.
type topicState struct {
	node    *topictree.Node
	latest  []byte // a record; nil if it had to make room
	earlier place
	// found is the number of the last search that has matched it, and searched that of the last
	// that has looked at its latest message.
	found, searched uint32
}

// status is what the status line says of the source.
type status struct {
	source   string
	protocol string
	present  bool
	ping     time.Duration
	lost     bool
	news     string // the latest warning or result
	newsAt   time.Time
	alarming bool
}

// world is all that has arrived. Its lock is held by the caller of any method but [world.add] and [world.update].
type world struct {
	sync.Mutex
	tree    topictree.Tree
	topics  []topicState // by the number of their node
	history history
	status  status
	viewer  *render.Viewer // only the goroutine that adds uses it

	serial     uint64
	changes    uint64 // counts whatever calls for a new picture
	latestSize int
	hand       int  // the topic whose last message makes room next
	evicted    bool // some have
}

// add takes a message. live tells it from one that a new subscription has brought.
func (w *world) add(at time.Time, received *packet.Message, live bool) (decodeErr error) {
	view, _ := w.viewer.View(at, received) // only --jq can fail it
	m := message{Message: *received, at: at}
	if view.Decoded && !bytes.Equal(view.Message.Payload, received.Payload) {
		m.decoded = view.Message.Payload
	}

	w.Lock()
	defer w.Unlock()
	w.serial++
	w.changes++
	m.serial = w.serial
	node := w.tree.Track(received, m.shown(), live)
	if node == nil {
		return view.DecodeErr
	}
	if node.Number() == len(w.topics) {
		w.topics = append(w.topics, topicState{node: node})
	}
	w.replaceLatest(&w.topics[node.Number()], &m)
	return view.DecodeErr
}

func (w *world) replaceLatest(t *topicState, m *message) {
	if t.latest != nil {
		t.earlier = w.history.add(t.earlier, t.latest)
	}
	w.latestSize -= cap(t.latest)
	if cap(t.latest) > 4*(len(m.Payload)+len(m.decoded))+256 { // one large message must not keep its memory
		t.latest = nil
	}
	t.latest = m.pack(t.latest[:0])
	t.searched = 0
	w.latestSize += cap(t.latest)

	for w.latestSize > max(latestBudget, cap(t.latest)) {
		w.hand = (w.hand + 1) % len(w.topics)
		if other := &w.topics[w.hand]; other != t {
			w.latestSize -= cap(other.latest)
			other.latest = nil
			w.evicted = true
		}
	}
}

// update changes the status.
func (w *world) update(change func(*status)) {
	w.Lock()
	defer w.Unlock()
	change(&w.status)
	w.changes++
}

func (s *status) say(text string, alarming bool) {
	s.news = text
	s.newsAt = time.Now()
	s.alarming = alarming
}

// latest returns a topic's last message, which is valid while the lock is held.
func (w *world) latest(n *topictree.Node) (m message, ok bool) {
	if !n.IsTopic() || w.topics[n.Number()].latest == nil {
		return m, false
	}
	return unpack(w.topics[n.Number()].latest), true
}

// messages returns those of a topic up to a serial number, the newest first. They stay valid.
func (w *world) messages(n *topictree.Node, upTo uint64) (found []message) {
	if !n.IsTopic() {
		return nil
	}
	t := &w.topics[n.Number()]
	if last, kept := w.latest(n); kept && last.serial <= upTo {
		found = append(found, unpack(slices.Clone(t.latest)))
	}
	for at := t.earlier; len(found) < longestHistory; {
		m, before, kept := w.history.read(at)
		if !kept {
			break
		}
		if m.serial <= upTo {
			found = append(found, m)
		}
		at = before
	}
	return found
}

// losses says what there was no room for.
func (w *world) losses() string {
	switch {
	case w.tree.Untracked.Messages > 0:
		return "too many topics: some are left out"
	case w.evicted:
		return "some last messages dropped"
	case w.history.dropped:
		return "old history dropped"
	}
	return ""
}
