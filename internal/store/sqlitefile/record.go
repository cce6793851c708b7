package sqlitefile

// Kind is the type of a value.
type Kind byte

// The kinds. Real numbers, which no session has, count as [Other].
const (
	Null Kind = iota
	Integer
	Text
	Blob
	Other
)

// Value is one column of a row.
type Value struct {
	Kind   Kind
	Number uint64 // of an Integer that is not negative
	Bytes  []byte // of a Text or a Blob
}

// readVarint returns -1 for a number that is cut short, or too large for any session.
func readVarint(data []byte) (n int64, rest []byte) {
	for i, b := range data[:min(len(data), 8)] {
		n = n<<7 | int64(b&0x7F)
		if b < 0x80 {
			return n, data[i+1:]
		}
	}
	return -1, nil
}

// recordTypes returns the serial types in a record's header, and what follows the header.
func recordTypes(record []byte) (types []int64, body []byte) {
	headerSize, rest := readVarint(record)
	start := int64(len(record) - len(rest))
	if headerSize < start || headerSize > int64(len(record)) {
		return nil, nil
	}
	for header := record[start:headerSize]; len(header) > 0; {
		var serialType int64
		serialType, header = readVarint(header)
		types = append(types, serialType)
	}
	return types, record[headerSize:]
}

// describe gives the kind and the size that a serial type stands for.
func describe(serialType int64) (kind Kind, size int64) {
	switch {
	case serialType == 0:
		return Null, 0
	case serialType >= 1 && serialType <= 6:
		return Integer, []int64{1, 2, 3, 4, 6, 8}[serialType-1]
	case serialType == constantZero || serialType == constantOne:
		return Integer, 0
	case serialType >= 12 && serialType%2 == 0:
		return Blob, (serialType - 12) / 2
	case serialType >= 13:
		return Text, (serialType - 13) / 2
	}
	return Other, 8
}

const (
	constantZero = 8
	constantOne  = 9
)

func recordValues(record []byte) (values []Value, whole bool) {
	types, body := recordTypes(record)
	for _, serialType := range types {
		kind, size := describe(serialType)
		if size > int64(len(body)) {
			return nil, false
		}
		value := Value{Kind: kind, Bytes: body[:size]}
		body = body[size:]

		if serialType == constantOne {
			value.Number = 1
		} else if kind == Integer {
			for _, b := range value.Bytes {
				value.Number = value.Number<<8 | uint64(b)
			}
		}
		values = append(values, value)
	}
	return values, len(types) > 0 && len(body) == 0
}
