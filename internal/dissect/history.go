package dissect

import (
	"container/list"
	"crypto/sha256"
)

const rememberedIDs = 20_000

// idKey stands for a client id, which may be 64 KiB long.
type idKey [sha256.Size]byte

func keyOf(clientID string) idKey { return sha256.Sum256([]byte(clientID)) }

// history holds the latest visit of the client ids that connected most recently.
type history struct {
	limit int
	byID  map[idKey]*historyEntry
	order list.List // of idKey, oldest first
}

type historyEntry struct {
	visit *visit
	place *list.Element
}

func newHistory(limit int) *history { return &history{limit: limit, byID: map[idKey]*historyEntry{}} }

func (h *history) find(clientID string) *visit {
	if entry := h.byID[keyOf(clientID)]; entry != nil {
		return entry.visit
	}
	return nil
}

// swap records an id's new visit, and returns the one before, if that is known.
func (h *history) swap(clientID string, v *visit) (before *visit) {
	key := keyOf(clientID)
	if entry := h.byID[key]; entry != nil {
		h.order.MoveToBack(entry.place)
		before = entry.visit
		entry.visit = v
		return before
	}

	if len(h.byID) == h.limit {
		oldest := h.order.Remove(h.order.Front()).(idKey)
		delete(h.byID, oldest)
	}
	h.byID[key] = &historyEntry{visit: v, place: h.order.PushBack(key)}
	return nil
}
