package textfile

import (
	"fmt"
	"io"
	"os"
)

const mebibyte = 1 << 20

// ReadFile returns a file's bytes as they are. It gives up at the limit, so an endless file cannot hang it.
// A larger file gives an [*Error], together with the bytes up to and including the first one too many.
func ReadFile(path string, limit int) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return ReadAll(file, limit)
}

// ReadAll is [ReadFile] for a stream.
func ReadAll(r io.Reader, limit int) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, int64(limit)+1))
	if err != nil || len(data) <= limit {
		return data, err
	}

	size := fmt.Sprint(limit, " bytes")
	if limit%mebibyte == 0 {
		size = fmt.Sprint(limit/mebibyte, " MiB")
	}
	return data, &Error{TooLong: true, detail: "it is larger than the limit of " + size}
}
