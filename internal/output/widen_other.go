//go:build !linux

package output

// WidenPipe does nothing: only Linux can resize a pipe.
func (Stream) WidenPipe(int) {}
