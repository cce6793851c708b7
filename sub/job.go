package sub

import (
	"bytes"
	"context"
	"encoding/base64"
	"strconv"
	"sync"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/connect"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render"
	"mqtk/internal/render/jsonl"
	"mqtk/internal/shell"
)

const (
	// largestVariable is what every system lets one environment variable hold.
	largestVariable = 30_000
	// jobGrace is how long a command has to end, once it is asked to.
	jobGrace = 5 * time.Second
)

// jobs is --exec. Each message is a batch of its own, so it is acknowledged as soon as its command has succeeded.
type jobs struct {
	ctx      context.Context
	command  string
	streams  *output.Streams
	renderer *render.Renderer
	bare     bool // the input is the payload alone

	running sync.Mutex
	input   []byte
}

func (j *jobs) Message(m *packet.Publish) (full bool, err error) {
	j.running.Lock()
	defer j.running.Unlock()
	j.input, err = j.renderer.Append(j.input[:0], time.Now(), m)
	switch {
	case j.ctx.Err() != nil:
		return false, client.ErrEnough
	case err != nil:
		return false, err
	case j.bare:
		j.input = bytes.TrimSuffix(j.input, []byte{'\n'}) // the one that the format added
	}

	job := shell.Job{
		Line:   j.command,
		Input:  j.input,
		Env:    append(connect.JobEnvironment(), environment(m)...),
		Stdout: j.streams.Out.ForChild(),
		Stderr: j.streams.Err.ForChild(),
		Grace:  jobGrace,
	}
	switch err := job.Run(j.ctx); {
	case err == nil:
		return true, nil
	case j.ctx.Err() != nil:
		j.streams.Note("the command was stopped, and its message is not acknowledged")
		return false, client.ErrEnough
	case m.QoS == 0:
		return false, exit.Failure.Errorf("the command failed on a message on %q: %w", m.Topic, err).
			WithHint("at QoS 0 that message is gone; with -q 1 and --session, the broker keeps it for the next run")
	default:
		return false, exit.Failure.Errorf("the command failed on a message on %q: %w", m.Topic, err).
			WithHint("it is not acknowledged, so with --session or -c the next run gets it again")
	}
}

func (j *jobs) Flush() error { return nil }

// wait returns once no command is running.
func (j *jobs) wait() {
	j.running.Lock()
	defer j.running.Unlock()
}

// environment sets every variable, so that none is left over from an outer mqtk.
func environment(m *packet.Publish) []string {
	properties := jsonl.AppendProperties(nil, m.Props)
	if len(properties) > largestVariable { // the command could not start, and this message would block the queue for good
		properties = nil
	}
	return []string{
		"MQTK_TOPIC=" + string(m.Topic),
		"MQTK_QOS=" + strconv.Itoa(int(m.QoS)),
		"MQTK_RETAIN=" + output.Bit(m.Retain),
		"MQTK_DUP=" + output.Bit(m.Dup),
		"MQTK_CONTENT_TYPE=" + m.Props.Text(packet.ContentType),
		"MQTK_RESPONSE_TOPIC=" + m.Props.Text(packet.ResponseTopic),
		"MQTK_CORRELATION_DATA=" + base64.StdEncoding.EncodeToString([]byte(m.Props.Text(packet.CorrelationData))),
		"MQTK_PROPERTIES=" + string(properties),
	}
}
