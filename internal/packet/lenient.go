package packet

import (
	"errors"
	"fmt"
)

// Lapse is a kind of breach of the protocol that leaves a packet's meaning plain.
type Lapse byte

// The lapses.
const (
	ReservedFlags Lapse = iota + 1
	DupAtQoS0
	SessionAfterCleanStart
	OddTopic
	OddResponseTopic
)

// Tolerance is told of each lapse that is passed over. The nil value passes over none.
type Tolerance func(*Error)

// Judge returns the lapse as an [*Error], unless t passes over it.
func (t Tolerance) Judge(lapse Lapse, code Reason, format string, args ...any) error {
	breach := &Error{Code: code, Detail: fmt.Sprintf(format, args...), Lapse: lapse}
	if t == nil {
		return breach
	}
	t(breach)
	return nil
}

// TolerateAll is for packets that were judged before.
func TolerateAll(*Error) {}

// IsLapse reports an error that a [Tolerance] would have passed over.
func IsLapse(err error) bool {
	breach, ok := errors.AsType[*Error](err)
	return ok && breach.Lapse != 0
}

func (t Type) isAcknowledgement() bool {
	switch t {
	case CONNACK, PUBACK, PUBREC, PUBREL, PUBCOMP, SUBACK, UNSUBACK, PINGRESP:
		return true
	}
	return false
}
