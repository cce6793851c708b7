package explain

// End is one of a command's connections, where it has several.
type End struct {
	Name string
	// Respell, if set, makes a hint name the flags of this end.
	Respell func(hint string) string
}

func (e End) inOwnFlags(hint string) string {
	if e.Respell == nil || hint == "" {
		return hint
	}
	return e.Respell(hint)
}
