package source

import (
	"errors"
	"net/url"
	"strings"
)

// placeholder stands for the key in URL and command templates.
const placeholder = "{key}"

// urlPunctuation is what may stay unencoded in the fixed parts of a template,
// besides the unreserved bytes.
const urlPunctuation = "!$&'()*+,;=:@/?[]%"

// urlTemplate makes the URL of a key.
type urlTemplate struct {
	origin   string        // scheme, host and port: all that an error may show
	user     *url.Userinfo // nil without credentials
	segments []string      // the path, split at slashes
	query    string        // with its "?", or empty
}

// parseURLTemplate checks and splits a template. Its errors repeat nothing of
// the template, because a malformed one may hold a secret anywhere.
func parseURLTemplate(template string) (urlTemplate, error) {
	scheme, rest, ok := strings.Cut(template, "://")
	rest, fragment, _ := strings.Cut(rest, "#")
	authority, target := cutBefore(rest, "/?")
	switch {
	case ok && strings.Contains(scheme+" "+authority+" "+fragment, placeholder):
		return urlTemplate{}, errors.New("{key} may stand only in the path or the query")
	case !ok || !strings.EqualFold(scheme, "http") && !strings.EqualFold(scheme, "https"):
		return urlTemplate{}, errors.New("it must begin with http:// or https://")
	case !strings.Contains(target, placeholder):
		return urlTemplate{}, errors.New("it has no {key} in the path or the query")
	}
	base, err := url.Parse(scheme + "://" + authority)
	if err != nil || base.Hostname() == "" {
		return urlTemplate{}, errors.New("the host is missing, or the host, port or credentials are malformed")
	}

	// Given one byte that ought to be encoded, net/url encodes the whole path
	// afresh, which would turn a key's %2F back into a slash.
	fixed := strings.Split(target, placeholder)
	for i, part := range fixed {
		if _, err := url.PathUnescape(part); err != nil {
			return urlTemplate{}, errors.New("a % is not followed by two hex digits (a literal one is %25)")
		}
		fixed[i] = percentEncode(part, urlPunctuation)
	}
	path, query := cutBefore(strings.Join(fixed, placeholder), "?")

	user := base.User
	base.User = nil
	return urlTemplate{origin: base.String(), user: user, segments: strings.Split(path, "/"), query: query}, nil
}

// expand returns the URL of key, without credentials. It reports false for an
// empty key that would fill a path segment, as that URL names the parent.
func (t urlTemplate) expand(key string) (string, bool) {
	encoded := percentEncode(key, "")
	segments := make([]string, len(t.segments))
	for i, segment := range t.segments {
		if strings.Contains(segment, placeholder) {
			segment = strings.ReplaceAll(segment, placeholder, encoded)
			switch segment {
			case "":
				return "", false
			case ".", "..":
				segment = strings.Repeat("%2E", len(segment))
			}
		}
		segments[i] = segment
	}
	return t.origin + strings.Join(segments, "/") + strings.ReplaceAll(t.query, placeholder, encoded), true
}

// percentEncode encodes every byte of s that is neither unreserved (RFC 3986)
// nor in keep.
func percentEncode(s, keep string) string {
	const hex = "0123456789ABCDEF"
	out := make([]byte, 0, len(s))
	for _, c := range []byte(s) {
		if unreserved(c) || strings.IndexByte(keep, c) >= 0 {
			out = append(out, c)
		} else {
			out = append(out, '%', hex[c>>4], hex[c&0xF])
		}
	}
	return string(out)
}

func unreserved(c byte) bool {
	return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' ||
		c == '-' || c == '.' || c == '_' || c == '~'
}

// cutBefore splits s in front of the first of chars, if there is one.
func cutBefore(s, chars string) (before, from string) {
	if i := strings.IndexAny(s, chars); i >= 0 {
		return s[:i], s[i:]
	}
	return s, ""
}
