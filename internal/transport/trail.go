package transport

import (
	"context"
	"crypto/x509"
	"sync"
	"time"
)

// Trail records how the last [Broker.Dial] went. Read it once that has returned.
type Trail struct {
	Steps  []Step
	Remote string    // the address that answered
	TLS    *Security // once the handshake has got that far
	Ended  time.Time // of the last step

	mu sync.Mutex
}

// Security is what a TLS handshake agreed on.
type Security struct {
	Version, Cipher uint16
	ALPN            string
	Chain           []*x509.Certificate // as the broker sent it
	Verified        bool
}

// Step is a stage that was completed, and how long it took.
type Step struct {
	Stage Stage
	Took  time.Duration
}

type trailKey struct{}

// WithTrail returns a context that has each dial recorded in t. With nil, dials are not recorded.
func WithTrail(ctx context.Context, t *Trail) context.Context {
	return context.WithValue(ctx, trailKey{}, t)
}

// startTrail returns the context's trail, emptied, or one that nobody will read.
func startTrail(ctx context.Context) *Trail {
	t, ok := ctx.Value(trailKey{}).(*Trail)
	if !ok || t == nil {
		t = new(Trail)
	}
	*t = Trail{Ended: time.Now()}
	return t
}

// Complete ends a stage now. For a stage that has ended before, it does nothing.
func (t *Trail) Complete(stage Stage) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, step := range t.Steps {
		if step.Stage == stage {
			return
		}
	}
	now := time.Now()
	t.Steps = append(t.Steps, Step{stage, now.Sub(t.Ended)})
	t.Ended = now
}
