package session

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"strings"
	"time"

	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render/jsonl"
	"mqtk/internal/state"
	"mqtk/internal/store"
)

func (f *family) export(ctx context.Context, dir store.Dir) error {
	s, err := dir.Read(f.Name)
	if err != nil {
		return err
	}
	defer s.Close()
	if dir.InUse(f.Name) {
		f.streams.Warn(fmt.Sprintf("session %q is in use, so this copy will soon be out of date", f.Name), "to move a session, first stop what uses it")
	} else if s.HasOpenBatch() {
		f.streams.Warn(fmt.Sprintf("the last run of session %q died while writing to its --output, and a copy would write that batch again", f.Name),
			"to mend the file first, run: mqtk sub --session "+f.Name+" --output FILE -E")
	}
	return writeExport(ctx, f.streams.Out, s)
}

func (f *family) salvage(ctx context.Context, dir store.Dir) error {
	s, err := dir.Salvage(f.Name)
	if err != nil {
		return err
	}
	defer s.Close()
	saved, err := s.Unsent()
	if err != nil {
		return err
	}
	if saved == 0 && s.Broker == "" {
		return exit.Store.Errorf("nothing in %s can be read as a session or a message", dir.Path(f.Name))
	}
	if err := writeExport(ctx, f.streams.Out, s.Session); err != nil {
		return err
	}

	text := "salvaged " + output.Count(saved, "message")
	if s.Broken > 0 {
		text += fmt.Sprintf(", and left out %d with a part missing", s.Broken)
	}
	if len(s.Unread) > 0 {
		text += "; could not read: " + strings.Join(s.Unread, "; ")
	}
	hint := "the damage may have taken others without a trace; mqtk session import makes a session of these"
	if s.Broker == "" {
		hint += `, once "broker" and "client_id" are filled in`
	}
	f.streams.Warn(text, hint)
	return nil
}

// writeExport writes one JSON object, with a line for each outgoing message.
func writeExport(ctx context.Context, to io.Writer, s *store.Session) error {
	var head bytes.Buffer
	if err := (output.Stream{Writer: &head}).PrintJSON(documentOf(s)); err != nil {
		return err
	}
	out := bufio.NewWriterSize(to, 64<<10)
	fmt.Fprintf(out, "%s,\n  %q: [", bytes.TrimSuffix(head.Bytes(), []byte("\n}\n")), outgoingKey)

	separator := "\n    "
	for _, end := range s.Ends() {
		err := eachLine(end, end != s, func(line []byte) error {
			fmt.Fprint(out, separator)
			separator = ",\n    "
			_, err := out.Write(line)
			return cmp.Or(output.WriteFailure(err), context.Cause(ctx))
		})
		if err != nil {
			return err
		}
	}
	fmt.Fprint(out, "\n  ]\n}\n")
	return output.WriteFailure(out.Flush())
}

// eachLine visits the outgoing messages of one end, as JSON.
func eachLine(s *store.Session, isDestination bool, visit func(line []byte) error) error {
	encoder := jsonl.Encoder{Payload: jsonl.Text} // embedded JSON would lose its white space
	var line []byte
	flows := s.Flows
	return s.Messages(func(m *packet.Message, origin state.Origin) error {
		var accepted time.Time
		if _, expires := m.Props.Find(packet.MessageExpiry); expires {
			accepted = origin.Accepted
		}
		line = encoder.Append(line[:0], accepted, m)
		if isDestination {
			line = fmt.Appendf(line[:len(line)-1], `,%q:true}`, destinationKey)
		}
		if len(flows) > 0 {
			line = fmt.Appendf(line[:len(line)-1], `,%q:{"id":%d,"step":%q}}`, flowKey, flows[0].ID, flows[0].Step)
			flows = flows[1:]
		}
		return visit(line)
	})
}
