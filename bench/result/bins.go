package result

// bin counts the times from the bin before it up to, but without, its edge.
type bin struct{ edge, count int64 }

// bins returns at most limit log-spaced bins with round edges, from the lowest time to the highest.
func (h Histogram) bins(limit int) (bins []bin) {
	if h.Count() == 0 {
		return nil
	}
	bars := h.hdr.Distribution()
	for _, tenths := range [][]int64{{10, 15, 20, 30, 50, 70}, {10, 20, 50}, {10, 30}, {10}} {
		bins = nil
		step, scale := 0, int64(1) // the first edge is 10 µs
		edge := func() int64 { return tenths[step] * scale }
		for _, bar := range bars {
			if bar.Count == 0 {
				continue
			}
			for bar.From >= edge() {
				step++
				if step == len(tenths) {
					step, scale = 0, scale*10
				}
				if len(bins) > 0 {
					bins = append(bins, bin{edge: edge()})
				}
			}
			if len(bins) == 0 {
				bins = append(bins, bin{edge: edge()})
			}
			bins[len(bins)-1].count += bar.Count
		}
		if len(bins) <= limit {
			break
		}
	}
	return bins
}
