package load

import (
	"strings"
	"testing"
	"time"
)

func TestStampIsFoundOnlyByItsRun(t *testing.T) {
	ours, theirs := markOf("a"), markOf("b")
	want := stamp{ours, MaxStreams - 1, MaxMessages, time.Date(2400, 1, 1, 0, 0, 0, 0, time.UTC).UnixMicro()}
	template, err := ParseTemplate(`{"n":{seq},"id":"{stamp}","t":{random:7:7}}`, StampField, SeqField, RandomField)
	if err != nil {
		t.Fatal(err)
	}
	payload := template.Text(Values{stamp: want})
	if got, found := ours.find([]byte(payload)); !found || got != want || !strings.HasPrefix(payload, `{"n":68719476735,"id":"`) || !strings.HasSuffix(payload, `","t":7}`) {
		t.Errorf("%s gives %v", payload, got)
	}
	for _, other := range []string{"", payload[:40], string(ours[:]) + strings.Repeat("?", StampSize)} {
		if _, found := ours.find([]byte(other)); found {
			t.Errorf("found a stamp in %q", other)
		}
	}
	if _, found := theirs.find([]byte(payload)); found {
		t.Error("another run takes it for its own")
	}
}
