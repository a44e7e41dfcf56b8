package config

import "strings"

// nearest returns the name that takes the fewest edits to reach from typed.
func nearest(typed string, names []string) string {
	const longest = 64 // bounds the work on a key that is no name at all
	typed = strings.ToLower(typed[:min(len(typed), longest)])
	best, bestCost := "", -1
	for _, name := range names {
		cost := 2 * editDistance(typed, strings.ToLower(name))
		if len(typed) > 2 && strings.Contains(name, typed) {
			cost = min(cost, 3)
		}
		if bestCost < 0 || cost < bestCost {
			best, bestCost = name, cost
		}
	}
	return best
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			replace := diagonal
			if a[i] != b[j] {
				replace++
			}
			diagonal = row[j+1]
			row[j+1] = min(replace, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
