package topictree

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"mqtk/internal/output"
	"mqtk/internal/packet"
)

func TestChildrenStaySortedAsTheyCome(t *testing.T) {
	var tree Tree
	var names []string
	for _, name := range strings.Fields("dev10/a dev2 b dev10/b dev02 dev1x dev1 dev") {
		tree.Add(&packet.Message{Topic: []byte(name)})
		names = nil
		for _, child := range tree.Root().ChildrenByName() {
			names = append(names, child.Name())
		}
	}
	if want := strings.Fields("b dev dev1 dev1x dev2 dev02 dev10"); !slices.Equal(names, want) {
		t.Errorf("got %q, want %q", names, want)
	}
}

func TestChildrenStaySortedInBatchesOfAnySize(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	numbers := random.Perm(3000)
	var tree Tree
	for added := 0; added < len(numbers); {
		batch := min(1+random.IntN(1<<random.IntN(9)), len(numbers)-added)
		for _, number := range numbers[added : added+batch] {
			tree.Add(&packet.Message{Topic: []byte(strconv.Itoa(number))})
		}
		added += batch

		var got []int
		for _, child := range tree.Root().ChildrenByName() {
			number, err := strconv.Atoi(child.Name())
			if err != nil {
				t.Fatal(err)
			}
			got = append(got, number)
		}
		if want := slices.Sorted(slices.Values(numbers[:added])); !slices.Equal(got, want) {
			t.Fatalf("after a batch of %d: got %v, want %v", batch, got, want)
		}
	}
}

func TestShortNamesKeepTheirLines(t *testing.T) {
	var tree Tree
	for _, name := range []string{"a/x", "a/x/b", "a/y"} {
		tree.Add(&packet.Message{Topic: []byte(name), Payload: []byte("1"), Retain: true})
	}
	tree.Sum(0)
	if drawn := strings.Join(Traffic(output.Stream{}, tree.All(), 80, tree.RecentRate), "\n"); !strings.Contains(drawn, "│  └─ b") {
		t.Error(drawn)
	}
}
