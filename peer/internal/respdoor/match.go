package respdoor

// match reports whether a key fits a Redis pattern. It goes back only to the
// latest star, so no pattern takes more steps than the product of the lengths.
func match(pattern, key string) bool {
	if key == "" {
		return pattern == "" || pattern == "*"
	}
	p, k, star, resume := 0, 0, -1, 0
	for k < len(key) {
		if p < len(pattern) && pattern[p] == '*' {
			p++
			star, resume = p, k
		} else if size, fits := matchByte(pattern[p:], key[k]); fits {
			p, k = p+size, k+1
		} else if star >= 0 {
			resume++
			p, k = star, resume
		} else {
			return false
		}
	}
	for p < len(pattern) && pattern[p] == '*' {
		p++
	}
	return p == len(pattern)
}

// matchByte tests b against the first element of a pattern, and returns that element's size.
func matchByte(pattern string, b byte) (size int, fits bool) {
	switch {
	case pattern == "":
		return 0, false
	case pattern[0] == '?':
		return 1, true
	case pattern[0] == '[':
		return matchClass(pattern, b)
	case pattern[0] == '\\' && len(pattern) > 1:
		return 2, pattern[1] == b
	default:
		return 1, pattern[0] == b
	}
}

// matchClass lets the end of the pattern close a class.
func matchClass(pattern string, b byte) (size int, fits bool) {
	rest := pattern[1:]
	negated := rest != "" && rest[0] == '^'
	if negated {
		rest = rest[1:]
	}
	for rest != "" && rest[0] != ']' {
		low, high, used := rest[0], rest[0], 1
		if rest[0] == '\\' && len(rest) > 1 {
			low, high, used = rest[1], rest[1], 2
		} else if len(rest) > 2 && rest[1] == '-' {
			low, high, used = min(rest[0], rest[2]), max(rest[0], rest[2]), 3
		}
		fits, rest = fits || low <= b && b <= high, rest[used:]
	}
	return min(len(pattern)-len(rest)+1, len(pattern)), fits != negated
}
