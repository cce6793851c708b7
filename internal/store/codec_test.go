package store

import (
	"bytes"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"mqtk/internal/state"
)

func TestFlowsLayout(t *testing.T) {
	flows := []Flow{{1, 65535, state.AwaitPuback}, {301, 1, state.AwaitPubrec}, {math.MaxInt64, 258, state.AwaitPubcomp}}
	packed := appendFlows(nil, flows)
	equal(t, "first two", packed[:9], []byte{1, 0xFF, 0xFF, 1, 0xAC, 2, 0, 1, 2})
	got, err := parseFlows(packed)
	equal(t, "error", err, nil)
	equal(t, "flows", got, flows)
}

func TestIDsArePackedAsRuns(t *testing.T) {
	ids := idSet(1, 2, 3, 5, 65534, 65535)
	equal(t, "after other bytes", appendIDs([]byte{9, 0, 0}, &ids), []byte{9, 0, 0, 0, 1, 0, 3, 0, 5, 0, 5, 0xFF, 0xFE, 0xFF, 0xFF})
}

func TestIDsRoundTrip(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for _, share := range []float64{0, 0.001, 0.5, 0.999, 1} {
		var ids state.IDSet
		for id := range uint16(math.MaxUint16) {
			if random.Float64() < share {
				ids.Add(id + 1)
			}
		}
		got, err := parseIDs(appendIDs(nil, &ids))
		if err != nil || !slices.Equal(slices.Collect(got.All()), slices.Collect(ids.All())) {
			t.Errorf("%d ids came back as %d, %v", ids.Len(), got.Len(), err)
		}
	}
}

func TestPaddedIDsHaveOneSize(t *testing.T) {
	for _, want := range [][]uint16{nil, {65535}, {1, 2, 3, 5, 65534, 65535}} {
		ids := idSet(want...)
		padded := padIDs(appendIDs(nil, &ids))
		equal(t, "size", len(padded), 32)
		got, err := parseIDs(padded)
		equal(t, "error", err, nil)
		equal(t, "ids", slices.Collect(got.All()), want)
	}
}

func TestRedeliveriesRoundTrip(t *testing.T) {
	full := &state.Redeliveries{Marks: make([]uint16, 4*state.RedeliveryWindow), LastID: 0xABCD, ReusesIDs: true, Attempts: 2}
	for i := range full.Marks {
		full.Marks[i] = uint16(i*61 + 1)
	}
	for _, redeliveries := range []*state.Redeliveries{nil, {Marks: make([]uint16, state.RedeliveryWindow)}, full} {
		got, err := parseRedeliveries(appendRedeliveries(nil, redeliveries))
		equal(t, "error", err, nil)
		equal(t, "redeliveries", got, redeliveries)
	}
}

func errorOf[T any](_ T, err error) error { return err }

func TestBrokenBlobsAreDamage(t *testing.T) {
	for name, err := range map[string]error{
		"flow cut short":            errorOf(parseFlows([]byte{1, 0, 1})),
		"unfinished varint":         errorOf(parseFlows([]byte{0x80})),
		"overlong varint":           errorOf(parseFlows(append(bytes.Repeat([]byte{0xFF}, 10), 1, 0, 1, 1))),
		"key twice":                 errorOf(parseFlows([]byte{1, 0, 1, 1, 0, 0, 2, 1})),
		"key overflows":             errorOf(parseFlows(append(appendFlows(nil, []Flow{{math.MaxInt64, 1, state.AwaitPuback}}), 1, 0, 2, 1))),
		"flow with id 0":            errorOf(parseFlows([]byte{1, 0, 0, 1})),
		"flow id twice":             errorOf(parseFlows([]byte{1, 0, 7, 1, 1, 0, 7, 1})),
		"queued flow":               errorOf(parseFlows([]byte{1, 0, 1, 0})),
		"finished flow":             errorOf(parseFlows([]byte{1, 0, 1, 4})),
		"run cut short":             errorOf(parseIDs([]byte{0, 1, 0})),
		"run from id 0":             errorOf(parseIDs([]byte{0, 0, 0, 1})),
		"run that goes down":        errorOf(parseIDs([]byte{0, 5, 0, 4})),
		"runs that overlap":         errorOf(parseIDs([]byte{0, 1, 0, 5, 0, 5, 0, 6})),
		"redeliveries cut short":    errorOf(parseRedeliveries(make([]byte, 3+2*state.RedeliveryWindow))),
		"redeliveries with surplus": errorOf(parseRedeliveries(make([]byte, 5+2*state.RedeliveryWindow))),
	} {
		if _, ok := errors.AsType[damage](err); !ok {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
