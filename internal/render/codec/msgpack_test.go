package codec

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/vmihailenco/msgpack/v5"
)

var goodMessagePack = []example{
	{"82 a17a 01 a161 93 c3 c2 c0", `{"z":1,"a":[true,false,null]}`},
	{"95 7f cc ff cd ffff ce ffffffff cf ffffffffffffffff", `[127,255,65535,4294967295,18446744073709551615]`},
	{"96 e0 ff d0 80 d1 7fff d2 80000000 d3 8000000000000000", `[-32,-1,-128,32767,-2147483648,-9223372036854775808]`},
	{"94 ca 40c66666 cb 4018cccccccccccd ca 7fc00000 cb fff0000000000000", `[6.2,6.2,null,null]`},
	{"94 a0 d9 01 1b da 0002 c3a9 db 00000001 22", `["","\u001b","é","\""]`},
	{"93 c4 00 c5 0001 ff c6 00000003 00ff10", `["","/w==","AP8Q"]`},
	{"dc 0002 dd 00000001 90 de 0001 a0 df 00000001 a0 80", `[[[]],{"":{"":{}}}]`},
	{"84 01 00 c0 00 c401ff 00 92 01 a161 00", `{"1":0,"null":0,"/w==":0,"[1,\"a\"]":0}`},
	{"d6 ff 69a40798", `"2026-03-01T09:32:08Z"`},
	{"d7 ff 00000004 69a40798", `"2026-03-01T09:32:08.000000001Z"`},
	{"c7 0c ff 00000001 ffffffffffffffff", `"1969-12-31T23:59:59.000000001Z"`},
	{"c7 0c ff 00000000 7fffffffffffffff", `{"type":-1,"data":"AAAAAH//////////"}`},
	{"93 d4 05 ff c8 0000 80 c9 00000001 7f 00", `[{"type":5,"data":"/w=="},{"type":-128,"data":""},{"type":127,"data":"AA=="}]`},
	{"d8 02" + strings.Repeat("00", 16), `{"type":2,"data":"AAAAAAAAAAAAAAAAAAAAAA=="}`},
	{strings.Repeat("81 a0", 100) + "00", strings.Repeat(`{"":`, 100) + "0" + strings.Repeat("}", 100)},
}

var badMessagePack = []example{
	{"", "the payload is empty"},
	{"7b 7d", "the value ends after byte 1 of 2"},
	{"c6 ffffffff 00", "the payload ends early"},
	{"dd ffffffff 00", "the payload ends early"},
	{"df ffffffff 00", "the payload ends early"},
	{"a1 ff", "a string is not valid UTF-8"},
	{"81 a3 eda080 00", "a string is not valid UTF-8"},
	{"c1", "no value starts with the byte 0xc1"},
	{"d5 ff 0000", "a timestamp has the length 2, not 4, 8 or 12"},
	{"d7 ff ee6b2800 00000000", "a timestamp has more than a second of nanoseconds"},
	{strings.Repeat("91", 101) + "00", "the value is nested too deeply"},
	{"81 81 81 81 00 00 00 00 00", "the value is nested too deeply"},
}

func TestMessagePack(t *testing.T) {
	t.Parallel()
	checkBad(t, MessagePack{}, badMessagePack)
	checkGood(t, MessagePack{}, goodMessagePack)
}

func FuzzMessagePack(f *testing.F) {
	fuzz(f, MessagePack{}, slices.Concat(goodMessagePack, badMessagePack), func(t *testing.T, payload []byte, err error) {
		if err != nil {
			return
		}
		rest := bytes.NewReader(payload)
		if err := msgpack.NewDecoder(rest).Skip(); err != nil || rest.Len() > 0 {
			t.Fatalf("another decoder leaves %d bytes, with %v", rest.Len(), err)
		}
	})
}
