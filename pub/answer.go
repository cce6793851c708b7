package pub

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render"
	"mqtk/internal/state"
	"mqtk/internal/topic"
)

// lenientAfter is how long an answer with no correlation data waits for a better one.
// Many responders send none back, and those under 3.x cannot.
const lenientAfter = time.Second

// answer is a message that may be one that req waits for.
type answer struct {
	text    []byte // as it is to be printed
	at      time.Time
	matches bool // by its correlation data, or because none can be expected
}

// answers is the handler of req. When one answer is wanted, it passes on the first message with no
// correlation data, and the first that matches. Of several, it prints all but the last by itself.
type answers struct {
	topic, correlation string
	isFilter           bool // so the responder was not told where to answer, and sends no correlation data
	strict             bool // the user chose the correlation data, so only a match will do
	liveRetain         bool // a new message may have the retain flag too
	latency            bool
	wanted             int64
	streams            *output.Streams
	renderer           *render.Renderer
	came               chan answer

	warnOnce         sync.Once
	printed, dropped atomic.Int64 // dropped by --jq

	mu                sync.Mutex
	version           packet.Version
	asked             time.Time
	guessed, answered bool
}

// expect notes that the request is about to leave. No earlier message can be its answer.
func (a *answers) expect(version packet.Version) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.version = version
	a.asked = time.Now()
}

func (a *answers) Message(p *packet.Publish) (full bool, err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	switch {
	case a.answered:
		return false, client.ErrEnough
	case topic.Match(a.topic, p.Topic):
		return false, a.consider(p)
	case strings.HasPrefix(string(p.Topic), madeUpTopics): // late, for an earlier run
		return false, nil
	}
	return false, exit.Usage.Errorf("the session of this client id has a message on %q, which is no answer, and stays with the broker", p.Topic).
		WithHint("leave out -c, or give req a client id of its own")
}

// consider takes a message on the response topic, if it may be an answer.
func (a *answers) consider(p *packet.Publish) error {
	data, hasData := p.Props.Find(packet.CorrelationData)
	matches := a.version != packet.V5 || hasData && string(data.Value) == a.correlation || !hasData && a.isFilter && !a.strict
	stale := p.Retain && (!a.liveRetain || !hasData || !matches)
	worthAGuess := !hasData && !a.strict && !a.guessed
	if a.asked.IsZero() || stale || !matches && !worthAGuess {
		return nil
	}

	got := answer{at: time.Now(), matches: matches}
	got.text, _ = a.renderer.Append(nil, got.at, p)
	if len(got.text) == 0 && a.renderer.Selects() { // --jq has dropped it, or the run is over
		a.dropped.Add(1)
		return nil
	}
	if a.printed.Load() < a.wanted-1 {
		return a.print(got)
	}
	a.answered = matches
	a.guessed = true
	a.came <- got
	return nil
}

func (a *answers) print(got answer) error {
	if !got.matches {
		a.warnOnce.Do(func() {
			a.streams.Warn("the answer has no correlation data, so it may be to another request", "have the responder send back that of the request")
		})
	}
	if a.latency {
		got.text = append(got.text, "Latency: "+output.Brief(got.at.Sub(a.asked))+"\n"...)
	}
	a.printed.Add(1)
	return a.streams.Out.Print(got.text)
}

func (a *answers) timeoutHint(requestTopic []byte) string {
	if printed := a.printed.Load(); printed > 0 {
		return fmt.Sprintf("%d of %d answers came on %s", printed, a.wanted, a.topic)
	}
	if dropped := a.dropped.Load(); dropped > 0 {
		return fmt.Sprintf("--jq gave no result for %s on %s", output.Count(dropped, "message"), a.topic)
	}
	return fmt.Sprintf("no answer came on %s; is a responder subscribed to %s?", a.topic, requestTopic)
}

func (a *answers) Flush() error { return nil }

// await returns the answer that matches, or else the guess if no match follows it soon.
func (a *answers) await(ctx context.Context, c *client.Client) (answer, error) {
	var best answer
	var err error
	var lenient <-chan time.Time
	for over := false; !over && !best.matches; {
		select {
		case best = <-a.came:
			lenient = time.After(lenientAfter)
		case <-lenient:
			over = true
		case <-ctx.Done():
			over = true
			err = context.Cause(ctx)
		case <-c.Done():
			over = true
			err = c.Close()
		}
	}
	for len(a.came) > 0 { // these came at the very end
		best = <-a.came
	}

	_, refused := errors.AsType[*state.RefusedError](err)
	if best.at.IsZero() || refused && !best.matches {
		return best, err
	}
	return best, nil
}
