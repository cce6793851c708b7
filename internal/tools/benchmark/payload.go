package main

import (
	"bufio"
	"errors"
	"os"
)

// firstPayload is 75 bytes of JSON that end in a sequence number.
const firstPayload = `{"device":"hall-2/press-14","temp":21.5,"bar":6.2,"on":true,"n":1000000000}`

// nextPayload advances the sequence number of the payload that ends buf.
func nextPayload(buf []byte) {
	i := len(buf) - len("0}")
	for ; buf[i] == '9'; i-- {
		buf[i] = '0'
	}
	buf[i]++
}

func writePayloadLines(path string, n int) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	w := bufio.NewWriterSize(file, 1<<20)
	line := []byte(firstPayload + "\n")
	for range n {
		_, _ = w.Write(line) // Flush reports the error.
		nextPayload(line[:len(firstPayload)])
	}
	return errors.Join(w.Flush(), file.Close())
}
