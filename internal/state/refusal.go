package state

import (
	"fmt"

	"mqtk/internal/packet"
)

// RefusedError is a publish, subscription or unsubscription that the broker turned down.
type RefusedError struct {
	Answer packet.Type // the packet that said so
	Topic  string
	Reason packet.Reason
	Text   string // the broker's Reason String
}

func (e *RefusedError) Error() string {
	request := "publish to"
	switch e.Answer {
	case packet.SUBACK:
		request = "subscription to"
	case packet.UNSUBACK:
		request = "unsubscription from"
	}
	return fmt.Sprintf("the broker refused the %s %q: %s", request, e.Topic, Because(e.Answer, e.Reason, e.Text))
}

// Because words a reason code together with the broker's own Reason String, if it gave one.
func Because(t packet.Type, r packet.Reason, text string) string {
	if text == "" {
		return r.Describe(t)
	}
	return fmt.Sprintf("%s, %q", r.Describe(t), text)
}
