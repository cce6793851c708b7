package session

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"mqtk/internal/exit"
	"mqtk/internal/render/jsonl"
	"mqtk/internal/state"
	"mqtk/internal/store"
)

// exportReader reads an export without holding its messages in memory.
type exportReader struct {
	json     *json.Decoder
	source   string
	document document
	seen     map[string]bool
	messages int64

	own, destination *importedEnd
	decoder          jsonl.Decoder
	text             json.RawMessage // of the current message
	unknown          []string        // its keys that a message of pub --json does not have
}

func newExportReader(in io.Reader, source string) *exportReader {
	return &exportReader{json: json.NewDecoder(in), source: source, seen: map[string]bool{}}
}

// explain makes a fault of the input a usage error. The store's errors stay as they are.
func (r *exportReader) explain(err error) error {
	if _, explained := errors.AsType[*exit.Error](err); explained || err == nil {
		return err
	}
	switch mistyped, _ := errors.AsType[*json.UnmarshalTypeError](err); {
	case errors.Is(err, io.EOF) && r.json.InputOffset() == 0:
		err = errors.New("it is empty")
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		err = errors.New("it is cut short")
	case mistyped != nil:
		field := strings.TrimPrefix(strings.TrimPrefix(mistyped.Field, "lists."), "identity.")
		err = fmt.Errorf("%s cannot be the %s", cmp.Or(field, flowKey), strings.NewReplacer("bool", "value true or false", "array", "list").Replace(mistyped.Value))
	}
	return exit.Usage.Errorf("cannot import %s: %s", r.source, strings.ReplaceAll(err.Error(), "json: ", "")).
		WithHint("nothing was changed; it reads what mqtk session export writes")
}

func (r *exportReader) expect(want json.Delim, what string) error {
	token, err := r.json.Token()
	if err == nil && token != want {
		err = errors.New(what)
	}
	return err
}

// readHead reads up to the outgoing messages.
func (r *exportReader) readHead() error {
	err := r.expect('{', "it is not a JSON object")
	if err == nil {
		err = r.readFields()
	}
	if r.seen[outgoingKey] && !r.seen["mqtk_session"] { // the keys were put in another order
		return nil
	}
	return r.checkFormat(err)
}

// checkFormat outranks err, which may only be what another format looks like.
func (r *exportReader) checkFormat(err error) error {
	switch {
	case r.document.Format > exportFormat:
		return exit.Store.Errorf("%s is an export of format %d, and this mqtk reads up to %d", r.source, r.document.Format, exportFormat).
			WithHint("a newer mqtk wrote it; use that one")
	case r.document.Format < 1 && (err == nil || len(r.seen) > 0):
		return r.explain(errors.New(`it is not a session export, which has "mqtk_session": 1`))
	}
	return r.explain(err)
}

// readFields stops after the key of the outgoing messages, or at the end of the object.
func (r *exportReader) readFields() error {
	for r.json.More() {
		token, err := r.json.Token()
		if err != nil {
			return err
		}
		key, _ := token.(string)
		if r.seen[key] {
			return fmt.Errorf("%q is given twice", key)
		}
		r.seen[key] = true
		if key == outgoingKey {
			return nil
		}
		var value json.RawMessage
		if err := r.json.Decode(&value); err != nil {
			return fmt.Errorf("in %q: %w", key, err)
		}
		if key == "created" || key == "last_seen" || key == "history" {
			value = regexp.MustCompile(`("\d{4}-\d\d-\d\d) `).ReplaceAll(value, []byte("${1}T"))
		}
		member := append(append(jsonl.AppendString([]byte{'{'}, []byte(key)), ':'), value...)
		if err := decodeStrictly(append(member, '}'), &r.document); err != nil {
			return inWords(key, err)
		}
	}
	return r.expect('}', "it is not a JSON object")
}

// inWords replaces the errors in which Go speaks of its own types and layouts.
func inWords(key string, err error) error {
	_, badTime := errors.AsType[*time.ParseError](err)
	_, badBase64 := errors.AsType[base64.CorruptInputError](err)
	switch {
	case badTime, strings.HasPrefix(err.Error(), "Time.UnmarshalJSON"):
		return fmt.Errorf(`a time in %q must be like "2026-03-01T09:30:00Z"`, key)
	case badBase64:
		return fmt.Errorf("a value in %q must be base64", key)
	}
	return err
}

func decodeStrictly[T any](text []byte, into *T) error {
	if !utf8.Valid(text) { // the decoder would put in U+FFFD without a word
		return errors.New("it is not UTF-8")
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	return decoder.Decode(into)
}

// readRest reads all that follows the head into a new session.
func (r *exportReader) readRest(s *store.Session) error {
	if !r.seen[outgoingKey] {
		return r.explain(fmt.Errorf("%q is missing", outgoingKey))
	}
	for _, step := range []func() error{
		func() error { return r.readMessages(s) },
		func() error { return r.checkFormat(r.readFields()) },
		r.readEnd,
		func() error { return r.document.fill(s) },
		s.Save,
	} {
		if err := step(); err != nil {
			return r.explain(err)
		}
	}
	return nil
}

func (r *exportReader) readEnd() error {
	if _, err := r.json.Token(); !errors.Is(err, io.EOF) {
		return errors.New("there is more after the export's end")
	}
	return nil
}

// importedEnd takes the messages of a session, or of a bridge's destination.
type importedEnd struct {
	session  *store.Session
	outbox   *store.Queue
	messages int64
	ids      state.IDSet
}

func newImportedEnd(s *store.Session) *importedEnd {
	return &importedEnd{session: s, outbox: s.Queue()}
}

func (r *exportReader) readMessages(s *store.Session) error {
	if err := r.expect('[', outgoingKey+" must be a list"); err != nil {
		return err
	}
	r.own = newImportedEnd(s)
	r.decoder.Unknown = func(key string) { r.unknown = append(r.unknown, key) }
	for r.json.More() {
		r.messages++
		if err := r.readMessage(); err != nil {
			return fmt.Errorf("message %d: %w", r.messages, err)
		}
	}
	if err := r.expect(']', outgoingKey+" must be a list"); err != nil {
		return err
	}
	if r.destination != nil {
		return cmp.Or(r.own.outbox.Send(), r.destination.outbox.Send())
	}
	return r.own.outbox.Send()
}

func (r *exportReader) readMessage() error {
	if err := r.json.Decode(&r.text); err != nil {
		return err
	}
	r.unknown = r.unknown[:0]
	m, err := r.decoder.Decode(r.text)
	if err != nil {
		return err
	}
	end, err := r.endOfMessage()
	if err != nil {
		return err
	}
	if m.QoS == 0 && end == r.own && r.document.Destination == nil {
		return errors.New("its qos must be 1 or 2")
	}

	end.messages++
	for _, key := range r.unknown {
		switch key {
		case destinationKey:
		case flowKey:
			err = cmp.Or(err, end.addFlow(r.text, m.QoS))
		default:
			return fmt.Errorf("unknown field %q", key)
		}
	}
	if err != nil {
		return err
	}
	return end.outbox.PublishWith(&m.Message, state.Origin{Accepted: m.Time})
}

func (r *exportReader) endOfMessage() (*importedEnd, error) {
	if !slices.Contains(r.unknown, destinationKey) {
		return r.own, nil
	}
	if r.destination == nil {
		if err := r.own.session.MakeBridgeTables(); err != nil {
			return nil, err
		}
		r.destination = newImportedEnd(r.own.session.Destination)
	}
	return r.destination, nil
}

func (e *importedEnd) addFlow(message []byte, qos byte) error {
	var fields struct {
		Flow json.RawMessage `json:"flow"`
	}
	var given progress
	if err := json.Unmarshal(message, &fields); err != nil {
		return err
	}
	if err := decodeStrictly(fields.Flow, &given); err != nil {
		return fmt.Errorf("in its flow: %w", err)
	}
	f := store.Flow{Key: e.messages, ID: given.ID, Step: state.SentStep(qos)}
	if qos == 2 && given.Step == state.AwaitPubcomp.String() {
		f.Step = state.AwaitPubcomp
	}
	switch {
	case qos == 0 || given.Step != f.Step.String():
		return fmt.Errorf("a QoS %d message cannot be %q", qos, given.Step)
	case f.ID == 0 || e.ids.Has(f.ID):
		return fmt.Errorf("its id, %d, is 0 or that of an earlier message", f.ID)
	case int64(len(e.session.Flows)) != e.messages-1:
		return errors.New("it has a flow, and comes after one that has none")
	}
	e.ids.Add(f.ID)
	e.session.Flows = append(e.session.Flows, f)
	return nil
}
