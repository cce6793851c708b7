package exit

import "errors"

var errSaid = errors.New("the command has said why")

// Silently returns the error of a command that has told its outcome, and needs only the exit code.
func (c Code) Silently() *Error { return c.Errorf("%w", errSaid) }

// IsSilent reports an error of [Code.Silently].
func IsSilent(err error) bool { return errors.Is(err, errSaid) }
