package source

import (
	"net/http"
	"strconv"
	"strings"
	"time"
)

const (
	// maxSeconds, 68 years, is where RFC 9111 lets a cache stop counting. It is
	// far from overflowing a Duration or an expiry time.
	maxSeconds = 1 << 31
	// maxRetryAfter keeps one mistaken header from shutting a key off for good.
	maxRetryAfter = time.Hour
)

// withHeaders returns result with whatever the response headers say about it.
// What they do not mention stays as it is.
func withHeaders(result Result, h http.Header) Result {
	directives := cacheDirectives(h)
	if ttl, ok := lifetime(directives, h.Get("Age")); ok {
		result.TTL = ttl
	}
	_, result.NoStore = directives["no-store"]
	if tags, ok := headerTags(h); ok {
		result.Tags = tags
	}
	if contentType := h.Get("Content-Type"); contentType != "" {
		result.ContentType = contentType
	}
	if etag := h.Get("ETag"); etag != "" {
		result.ETag = etag
	}
	return result
}

// lifetime returns how much longer a response is fresh, if it says so.
func lifetime(directives map[string]string, ageHeader string) (time.Duration, bool) {
	// With an argument, no-cache is about the headers it names, not the value.
	if fields, ok := directives["no-cache"]; ok && fields == "" {
		return Expired, true
	}
	ttl, ok := parseSeconds(directives["s-maxage"])
	if !ok {
		ttl, ok = parseSeconds(directives["max-age"])
	}
	if !ok {
		return 0, false
	}
	firstAge, _, _ := strings.Cut(ageHeader, ",")
	if age, ok := parseSeconds(firstAge); ok {
		ttl -= age
	}
	if ttl <= 0 {
		return Expired, true
	}
	return ttl, true
}

// cacheDirectives maps each Cache-Control directive, in lower case, to its
// argument. Of two with one name, the first counts.
func cacheDirectives(h http.Header) map[string]string {
	directives := make(map[string]string)
	for _, line := range h.Values("Cache-Control") {
		for line != "" {
			var directive string
			directive, line = cutListItem(line)
			name, argument, _ := strings.Cut(directive, "=")
			name = strings.ToLower(strings.TrimSpace(name))
			if _, seen := directives[name]; !seen {
				directives[name] = strings.Trim(argument, "\" \t")
			}
		}
	}
	return directives
}

// cutListItem splits list at its first comma outside a quoted string.
func cutListItem(list string) (item, rest string) {
	quoted := false
	for i := 0; i < len(list); i++ {
		switch c := list[i]; {
		case c == '\\' && quoted:
			i++
		case c == '"':
			quoted = !quoted
		case c == ',' && !quoted:
			return list[:i], list[i+1:]
		}
	}
	return list, ""
}

// parseSeconds reads a whole number of seconds, held within 0 and maxSeconds.
func parseSeconds(s string) (time.Duration, bool) {
	s = strings.TrimSpace(s)
	if digits := strings.TrimPrefix(s, "-"); digits == "" || strings.Trim(digits, "0123456789") != "" {
		return 0, false
	}
	n, _ := strconv.ParseInt(s, 10, 64) // out of range, n is the nearest int64
	return time.Duration(min(max(n, 0), maxSeconds)) * time.Second, true
}

// headerTags returns the distinct tags of a response, and whether it has a tag
// header at all: an empty one takes the tags off a revalidated copy.
func headerTags(h http.Header) (tags []string, given bool) {
	spaced, commaed := h.Values("Surrogate-Key"), h.Values("Cache-Tag")
	all := strings.Fields(strings.Join(spaced, " "))
	all = append(all, strings.Split(strings.Join(commaed, ","), ",")...)
	seen := make(map[string]bool)
	for _, tag := range all {
		if tag = strings.TrimSpace(tag); tag != "" && !seen[tag] {
			seen[tag] = true
			tags = append(tags, tag)
		}
	}
	return tags, len(spaced)+len(commaed) > 0
}

// retryAfter returns the wait that a failed response asks for, if any. A date
// is measured from the response's own Date, so that clocks need not agree.
func retryAfter(h http.Header, now time.Time) (time.Duration, bool) {
	header := h.Get("Retry-After")
	wait, ok := parseSeconds(header)
	if !ok {
		until, err := http.ParseTime(header)
		if err != nil {
			return 0, false
		}
		if date, err := http.ParseTime(h.Get("Date")); err == nil {
			now = date
		}
		wait = until.Sub(now)
	}
	return min(wait, maxRetryAfter), wait > 0
}
