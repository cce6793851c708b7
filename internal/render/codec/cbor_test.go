package codec

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"
)

var goodCBOR = []example{
	{"a2 617a 01 6161 82 f5 f4", `{"z":1,"a":[true,false]}`},
	{"82 1b ffffffffffffffff 3b ffffffffffffffff", `[18446744073709551615,-18446744073709551616]`},
	{"83 20 38 ff 3b 8000000000000000", `[-1,-256,-9223372036854775809]`},
	{"83 c2 49 010000000000000001 c3 49 010000000000000001 c2 40", `[18446744073709551617,-18446744073709551618,0]`},
	{"83 c4 82 21 19 0866 c4 9f 03 20 ff c4 82 00 c2 41 07", `[2150e-2,-1e3,7e0]`},
	{"84 f9 4d60 f9 c100 f9 0002 f9 8000", `[21.5,-2.5,1.1920929e-07,-0]`},
	{"83 fa 40c66666 fb 4018cccccccccccd fb 4480f0cf064dd592", `[6.2,6.2,1e+22]`},
	{"83 f9 7e00 fa ff800000 fb 7ff0000000000000", `[null,null,null]`},
	{"84 f6 f7 e3 f8 40", `[null,null,null,null]`},
	{"83 43 00ff10 40 64 1b22c3a9", `["AP8Q","","\u001b\"é"]`},
	{"bf 7f 6161 60 6162 ff 9f 5f 4100 42ff10 ff 80 a0 ff ff", `{"ab":["AP8Q",[],{}]}`},
	{"a5 01 00 f6 00 41ff 00 82 01 6161 00 a1 02 03 00", `{"1":0,"null":0,"/w==":0,"[1,\"a\"]":0,"{\"2\":3}":0}`},
	{"82 c1 1a 69a40798 c1 20", `["2026-03-01T09:32:08Z","1969-12-31T23:59:59Z"]`},
	{"82 c1 fb 41da6901e607df3b c1 f9 b400", `["2026-03-01T09:32:08.123Z","1969-12-31T23:59:59.75Z"]`},
	{"82 c1 1b 0000019ca8bda9c0 c1 f9 7e00", `[1772357528000,null]`},
	{"c0 74 323032362d30332d30315430393a33303a30305a", `"2026-03-01T09:30:00Z"`},
	{"d9d9f7 d8 20 61 78", `"x"`},
	{strings.Repeat("a1 60", 100) + "00", strings.Repeat(`{"":`, 100) + "0" + strings.Repeat("}", 100)},
}

var badCBOR = []example{
	{"", "the payload is empty"},
	{"01 02 03", "the value ends after byte 1 of 3"},
	{"5b ffffffffffffffff 00", "the payload ends early"},
	{"9b ffffffffffffffff 00", "the payload ends early"},
	{"bb 00000000ffffffff 00", "the payload ends early"},
	{"61 ff", "a string is not valid UTF-8"},
	{"7f 61c3 61a9 ff", "a string is not valid UTF-8"},
	{"7f 41 61 ff", "a string has a chunk of another type"},
	{"5f 5f ff ff", "a string has a chunk of another type"},
	{"ff", "no value starts with the byte 0xff"},
	{"bf 00 ff", "no value starts with the byte 0xff"},
	{"1c", "no value starts with the byte 0x1c"},
	{"1f", "no value starts with the byte 0x1f"},
	{"df 00", "no value starts with the byte 0xdf"},
	{"f8 14", "a simple value below 32 takes two bytes"},
	{"c1 60", "a time (tag 1) is not a number"},
	{"c3 01", "a big integer (tag 3) is not a byte string"},
	{"c2 59 1001" + strings.Repeat("01", 4097), "an integer is longer than 4096 bytes"},
	{"c4 83 01 01 01", "a decimal fraction (tag 4) is not two integers"},
	{"c4 82 01 60", "a decimal fraction (tag 4) is not two integers"},
	{"c4 9f 01 01 01 ff", "a decimal fraction (tag 4) is not two integers"},
	{strings.Repeat("81", 101) + "00", "the value is nested too deeply"},
	{strings.Repeat("c6", 101) + "00", "the value is nested too deeply"},
	{"a1 a1 a1 a1 00 00 00 00 00", "the value is nested too deeply"},
}

func TestCBOR(t *testing.T) {
	t.Parallel()
	checkBad(t, CBOR{}, badCBOR)
	checkGood(t, CBOR{}, goodCBOR)
}

func FuzzCBOR(f *testing.F) {
	other, err := cbor.DecOptions{MaxNestedLevels: 2 * maxDepth}.DecMode()
	if err != nil {
		f.Fatal(err)
	}
	fuzz(f, CBOR{}, slices.Concat(goodCBOR, badCBOR), func(t *testing.T, payload []byte, err error) {
		if verdict := other.Wellformed(payload); err == nil && verdict != nil || errors.Is(err, errTruncated) && verdict == nil {
			t.Fatalf("got %v, another decoder %v", err, verdict)
		}
	})
}
