package source_test

import (
	"errors"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/source"
)

func TestCacheControlSetsTheLifetime(t *testing.T) {
	for _, c := range []struct {
		control, age string
		want         time.Duration
	}{
		{"", "", 0},
		{"public", "30", 0},
		{"max-age=60", "", time.Minute},
		{`Public , MAX-AGE="60"`, "", time.Minute},
		{"max-age=5, s-maxage=60", "", time.Minute},
		{"max-age=60, max-age=5", "", time.Minute},
		{"s-maxage=0, max-age=60", "", source.Expired},
		{"max-age=0", "", source.Expired},
		{"max-age=-1", "", source.Expired},
		{"max-age=60, no-cache", "", source.Expired},
		{`no-cache="Set-Cookie, max-age=1", max-age=60`, "", time.Minute},
		{`x="a\", no-store, b", max-age=60`, "", time.Minute},
		{"max-age=60", "45", 15 * time.Second},
		{"max-age=60", "60", source.Expired},
		{"max-age=60", "99999999999999999999999", source.Expired},
		{"max-age=60", "-5", time.Minute},
		{"max-age=60", "old", time.Minute},
		{"max-age=9223372037", "", 1 << 31 * time.Second},
		{"max-age=99999999999999999999999", "", 1 << 31 * time.Second},
		{"max-age=99999999999999999999999x", "", 0},
		{"max-age=soon", "", 0},
		{"s-maxage=, max-age=60", "", time.Minute},
	} {
		result, err := fetch(t, answering(t, http.StatusOK, http.Header{"Cache-Control": {c.control}, "Age": {c.age}}), "k")
		require.NoError(t, err)
		assert.Equal(t, c.want, result.TTL, "%+v", c)
		assert.False(t, result.NoStore, "%+v", c)
	}
}

func TestNoStoreCountsOnAnyHeaderLine(t *testing.T) {
	result, err := fetch(t, answering(t, http.StatusOK, http.Header{"Cache-Control": {"max-age=60", "no-store"}}), "k")
	require.NoError(t, err)
	assert.True(t, result.NoStore)
}

func TestTagsComeFromBothHeadersOnceEach(t *testing.T) {
	result, err := fetch(t, answering(t, http.StatusOK, http.Header{"Surrogate-Key": {"a  b", "c"}, "Cache-Tag": {"b, d,,", "e"}}), "k")
	require.NoError(t, err)
	assert.Equal(t, []string{"a", "b", "c", "d", "e"}, result.Tags)
}

func staleCopy() *source.Result {
	return &source.Result{Value: []byte("old"), TTL: time.Minute, Tags: []string{"a"}, ContentType: "text/old", ETag: `"1"`}
}

func TestNotModifiedRenewsTheStaleCopy(t *testing.T) {
	origin := serve(t, func(w http.ResponseWriter, r *http.Request) {
		assert.Equal(t, `"1"`, r.Header.Get("If-None-Match"))
		w.WriteHeader(http.StatusNotModified)
	})
	result, err := newHTTP(t, origin.URL+"/{key}").Fetch(t.Context(), source.Request{Key: "k", Stale: staleCopy()})
	require.NoError(t, err)
	assert.Equal(t, *staleCopy(), result)
}

func TestNotModifiedTakesWhatIsGivenAnew(t *testing.T) {
	stale := staleCopy()
	src := sendingRaw(t, "HTTP/1.1 304 Not Modified\r\nCache-Control: max-age=5\r\nCache-Tag: b\r\nContent-Type: text/new\r\nETag: W/\"1\"\r\n\r\n")
	result, err := src.Fetch(t.Context(), source.Request{Key: "k", Stale: stale})
	require.NoError(t, err)
	assert.Equal(t, source.Result{Value: []byte("old"), TTL: 5 * time.Second, Tags: []string{"b"}, ContentType: "text/new", ETag: `W/"1"`}, result)
	assert.Equal(t, staleCopy(), stale)
}

func TestANewValueInheritsNothingFromTheStaleCopy(t *testing.T) {
	result, err := answering(t, http.StatusOK, nil).Fetch(t.Context(), source.Request{Key: "k", Stale: staleCopy()})
	require.NoError(t, err)
	assert.Equal(t, source.Result{Value: []byte{}}, result)
}

func TestNotModifiedIsAFailureUnlessAnETagWasSent(t *testing.T) {
	src := answering(t, http.StatusNotModified, nil)
	for _, stale := range []*source.Result{nil, {Value: []byte("old")}, {ETag: "no\nheader"}} {
		_, err := src.Fetch(t.Context(), source.Request{Key: "k", Stale: stale})
		assert.ErrorContains(t, err, "304 Not Modified")
	}
}

func TestRetryAfterSetsTheBackOff(t *testing.T) {
	for header, want := range map[string]time.Duration{
		"7":                             7 * time.Second,
		"Sat, 01 Jan 2000 00:01:30 GMT": 90 * time.Second,
		"Fri, 31 Dec 9999 00:00:00 GMT": time.Hour,
		"99999999999999999999999":       time.Hour,
		"Fri, 31 Dec 1999 00:00:00 GMT": 0,
		"0":                             0,
		"-3":                            0,
		"later":                         0,
	} {
		_, err := fetch(t, answering(t, http.StatusTooManyRequests, http.Header{"Retry-After": {header}, "Date": {"Sat, 01 Jan 2000 00:00:00 GMT"}}), "k")
		require.ErrorContains(t, err, "429 Too Many Requests")
		retry, ok := errors.AsType[*source.RetryError](err)
		require.Equal(t, want != 0, ok, header)
		if ok {
			assert.Equal(t, want, retry.After, header)
		}
	}
}

func TestARetryDateWithoutADateHeaderIsMeasuredFromNow(t *testing.T) {
	until := time.Now().Add(30 * time.Minute).UTC().Format(http.TimeFormat)
	_, err := fetch(t, answering(t, http.StatusServiceUnavailable, http.Header{"Retry-After": {until}, "Date": nil}), "k")
	var retry *source.RetryError
	require.ErrorAs(t, err, &retry)
	assert.InDelta(t, 30, retry.After.Minutes(), 1)
}
