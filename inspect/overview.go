package inspect

const overviewPings = 5

// overview is mqtk inspect.
func (l *inspector) overview() error {
	p, err := l.connectFirst()
	if err != nil {
		return err
	}
	k := l.recordKeepAlive(p)
	for answered := true; answered && k.Sent < overviewPings; {
		answered, err = k.pingOnce(p)
	}
	l.record(askPing, judgePings(p, k, err))
	l.closeSince(0)
	l.checkMatrix()
	return nil
}
