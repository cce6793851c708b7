package load

import "testing"

func TestRoutesCountEachAudienceOnce(t *testing.T) {
	filters := func(texts ...string) (templates []Template) {
		for _, text := range texts {
			template, err := ParseTemplate(text, ClientField)
			if err != nil {
				t.Fatal(err)
			}
			templates = append(templates, template)
		}
		return templates
	}
	routes := newRoutes(&Plan{Shard: Shard{0, 2}, Groups: []Group{
		{Clients: 3, Filters: filters("plant/#", "plant/+/temp")},
		{Clients: 4, Filters: filters("plant/{client}/#")},
		{Clients: 5, Filters: filters("+/1/temp"), Shared: true},
	}})
	for name, want := range map[string]copies{
		"plant": {3, 2}, "plant/1/temp": {5, 2}, "plant/2": {4, 3}, "plant/9/temp": {3, 2}, "other/1/temp": {1, 0}, "other": {},
	} {
		if got := routes.copiesOf(name); got != want {
			t.Errorf("%s is owed %v, want %v", name, got, want)
		}
	}
}
