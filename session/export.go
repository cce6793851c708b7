package session

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"time"

	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render/jsonl"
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

// writeExport writes one JSON object, with a line for each outgoing message.
func writeExport(ctx context.Context, to io.Writer, s *store.Session) error {
	var head bytes.Buffer
	if err := (output.Stream{Writer: &head}).PrintJSON(documentOf(s)); err != nil {
		return err
	}
	out := bufio.NewWriterSize(to, 64<<10)
	fmt.Fprintf(out, "%s,\n  %q: [", bytes.TrimSuffix(head.Bytes(), []byte("\n}\n")), outgoingKey)

	encoder := jsonl.Encoder{Payload: jsonl.Text} // embedded JSON would lose its white space
	var line []byte
	flows, separator := s.Flows, "\n    "
	_, err := s.Messages(0, func(m *packet.Message, _ int64) error {
		line, separator = encoder.Append(append(line[:0], separator...), time.Time{}, m), ",\n    "
		if len(flows) > 0 {
			line = fmt.Appendf(line[:len(line)-1], `,%q:{"id":%d,"step":%q}}`, flowKey, flows[0].ID, flows[0].Step)
			flows = flows[1:]
		}
		_, err := out.Write(line)
		return cmp.Or(output.WriteFailure(err), context.Cause(ctx))
	})
	if err != nil {
		return err
	}
	fmt.Fprint(out, "\n  ]\n}\n")
	return output.WriteFailure(out.Flush())
}
