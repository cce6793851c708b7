// Package spelling finds the word that a mistyped one was meant to be.
package spelling

import "strings"

// Nearest returns the known word that a mistyped one most likely means, or ""
// when none is close.
func Nearest(typed string, known []string) (nearest string) {
	typed = strings.ToLower(typed)
	best := len(typed)/3 + 1
	for _, word := range known {
		distance := editDistance(typed, word)
		if min(len(typed), len(word)) >= 3 && (strings.HasPrefix(word, typed) || strings.HasPrefix(typed, word)) {
			distance = min(distance, 1)
		}
		if distance < best {
			nearest, best = word, distance
		}
	}
	return nearest
}

// editDistance counts insertions, deletions, replacements and swaps of neighbours.
func editDistance(a, b string) int {
	older := make([]int, len(b)+1)
	previous := make([]int, len(b)+1)
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := 1; i <= len(a); i++ {
		older, previous, row = previous, row, older
		row[0] = i
		for j := 1; j <= len(b); j++ {
			row[j] = min(previous[j], row[j-1], previous[j-1]) + 1
			if a[i-1] == b[j-1] {
				row[j] = previous[j-1]
			} else if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				row[j] = min(row[j], older[j-2]+1)
			}
		}
	}
	return row[len(b)]
}
