package source_test

import (
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/source"
)

func echoTarget(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, r.RequestURI) }

func TestAKeyReachesTheOriginUnchangedInPathAndQuery(t *testing.T) {
	// The space and the accent would make net/url encode the path afresh.
	src := newHTTP(t, serve(t, echoTarget).URL+"/my café/{key}/raw?id={key}&v=1")
	for _, key := range append(awkwardKeys(), "nul\x00") {
		result, err := fetch(t, src, key)
		require.NoError(t, err)
		target, err := url.ParseRequestURI(string(result.Value))
		require.NoError(t, err)
		segments := strings.Split(target.EscapedPath(), "/")
		require.Len(t, segments, 4, "key %q", key)
		got, err := url.PathUnescape(segments[2])
		require.NoError(t, err)
		assert.Equal(t, key, got)
		assert.Equal(t, url.Values{"id": {key}, "v": {"1"}}, target.Query())
	}
}

func TestOnlyUnreservedBytesOfAKeyStayUnencoded(t *testing.T) {
	origin := serve(t, echoTarget)
	for _, c := range []struct{ template, key, want string }{
		{"/{key}", "aZ0-._~", "/aZ0-._~"},
		{"/{key}", "u:1+@ /\xff", "/u%3A1%2B%40%20%2F%FF"},
		{"/a/{key}", ".", "/a/%2E"},
		{"/a/{key}/b", "..", "/a/%2E%2E/b"},
		{"/a/.{key}", ".", "/a/%2E%2E"},
		{"/a/{key}{key}", ".", "/a/%2E%2E"},
		{"/a/{key}.json", "..", "/a/...json"},
		{"/a/{key}.json", "", "/a/.json"},
		{"/a%2Fb/{key}#fragment", "k", "/a%2Fb/k"},
		{"?id={key}", "..", "/?id=.."},
		{"/?id={key}", "", "/?id="},
	} {
		result, err := fetch(t, newHTTP(t, origin.URL+c.template), c.key)
		require.NoError(t, err)
		assert.Equal(t, c.want, string(result.Value), "%+v", c)
	}
}

func TestAnEmptyKeyThatWouldFillASegmentIsNotFoundWithoutARequest(t *testing.T) {
	origin := serve(t, func(http.ResponseWriter, *http.Request) { t.Error("the origin was asked") })
	for _, template := range []string{"/items/{key}", "/items/{key}/raw", "/{key}?v=1"} {
		_, err := fetch(t, newHTTP(t, origin.URL+template), "")
		assert.ErrorIs(t, err, source.ErrNotFound)
	}
}

func TestABadURLTemplateIsExplainedWithoutItsSecrets(t *testing.T) {
	for template, want := range map[string]string{
		"":                                   "must begin with http://",
		"origin/{key}?t=secret":              "must begin with http://",
		"ftp://origin/{key}":                 "must begin with http://",
		"http://u:secret@origin/items":       "no {key}",
		"{key}://origin/{key}":               "only in the path or the query",
		"http://{key}.origin/{key}":          "only in the path or the query",
		"http://origin{key}":                 "only in the path or the query",
		"http://origin:{key}/":               "only in the path or the query",
		"http://{key}:secret@origin/":        "only in the path or the query",
		"http://origin/{key}#{key}":          "only in the path or the query",
		"http:///{key}":                      "host is missing",
		"http://u:secret/x@origin/{key}":     "malformed",
		"http://origin/%{key}?token=secret":  "two hex digits",
		"http://origin/{key}?token=secret%2": "two hex digits",
	} {
		_, err := source.NewHTTP(template, source.HTTPOptions{})
		require.ErrorContains(t, err, want, template)
		assert.NotContains(t, err.Error(), "secret")
	}
}
