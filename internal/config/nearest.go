package config

import "strings"

// Nearest returns the name that takes the fewest edits to reach from typed.
func Nearest(typed string, names []string) string {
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

// editDistance counts the letters that are added, dropped, replaced, or swapped with the next.
func editDistance(a, b string) int {
	cost := make([][]int, len(a)+1) // cost[i][j] is for a[:i] and b[:j]
	for i := range cost {
		cost[i] = make([]int, len(b)+1)
		for j := range cost[i] {
			switch {
			case i == 0 || j == 0:
				cost[i][j] = i + j
			case a[i-1] == b[j-1]:
				cost[i][j] = cost[i-1][j-1]
			case i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1]:
				cost[i][j] = 1 + min(cost[i-2][j-2], cost[i-1][j], cost[i][j-1])
			default:
				cost[i][j] = 1 + min(cost[i-1][j-1], cost[i-1][j], cost[i][j-1])
			}
		}
	}
	return cost[len(a)][len(b)]
}
