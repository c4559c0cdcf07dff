package source_test

import (
	"compress/gzip"
	"context"
	"io"
	"maps"
	"math"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/source"
)

func serve(t *testing.T, handler http.HandlerFunc) *httptest.Server {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server
}

func newHTTP(t *testing.T, template string) *source.HTTP {
	t.Helper()
	src, err := source.NewHTTP(template, source.HTTPOptions{})
	require.NoError(t, err)
	t.Cleanup(src.CloseIdleConnections)
	return src
}

// answering returns a source whose origin always sends this status and header.
func answering(t *testing.T, status int, header http.Header) *source.HTTP {
	return newHTTP(t, serve(t, func(w http.ResponseWriter, _ *http.Request) {
		maps.Copy(w.Header(), header)
		w.WriteHeader(status)
	}).URL+"/{key}")
}

// sendingRaw returns a source whose origin sends these bytes and hangs up.
func sendingRaw(t *testing.T, response string) *source.HTTP {
	return newHTTP(t, serve(t, func(w http.ResponseWriter, _ *http.Request) { hangUp(t, w, response) }).URL+"/{key}")
}

func hangUp(t *testing.T, w http.ResponseWriter, lastWords string) {
	conn, _, err := http.NewResponseController(w).Hijack()
	if assert.NoError(t, err) {
		_, _ = io.WriteString(conn, lastWords)
		_ = conn.Close()
	}
}

func TestAFetchCarriesTermPeerAndCredentialsAndKeepsTypeAndETag(t *testing.T) {
	origin := serve(t, func(w http.ResponseWriter, r *http.Request) {
		assert.Equal(t, "18446744073709551615", r.Header.Get("Leasecache-Term"))
		assert.Equal(t, "peer-a", r.Header.Get("Leasecache-Peer"))
		assert.NotContains(t, r.Header, "If-None-Match")
		user, password, _ := r.BasicAuth()
		assert.Equal(t, "me p/w", user+" "+password)
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("ETag", `"1"`)
		_, _ = io.WriteString(w, "{}")
	})
	src := newHTTP(t, "http://me:p%2Fw@"+origin.Listener.Addr().String()+"/{key}")
	result, err := src.Fetch(t.Context(), source.Request{Key: "k", Term: math.MaxUint64, Peer: "peer-a", MaxValue: math.MaxInt})
	require.NoError(t, err)
	assert.Equal(t, source.Result{Value: []byte("{}"), ContentType: "application/json", ETag: `"1"`}, result)
}

func TestOnly404And410AreNotFoundAndOnly200IsAValue(t *testing.T) {
	for _, status := range []int{404, 410} {
		_, err := fetch(t, answering(t, status, nil), "k")
		assert.ErrorIs(t, err, source.ErrNotFound, status)
	}
	for _, status := range []int{201, 204, 206, 302, 400, 403, 500, 503} {
		_, err := fetch(t, answering(t, status, nil), "k")
		assert.ErrorContains(t, err, http.StatusText(status))
		assert.NotErrorIs(t, err, source.ErrNotFound)
	}
}

func TestAShortBodyIsAFailure(t *testing.T) {
	for _, rest := range []string{
		"Content-Length: 10\r\n\r\nhalf",
		"Content-Length: 10\r\n\r\n",
		"Transfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n",
		"Content-Encoding: gzip\r\n\r\n\x1f\x8b\x08",
	} {
		result, err := fetch(t, sendingRaw(t, "HTTP/1.1 200 OK\r\n"+rest), "k")
		assert.ErrorContains(t, err, "cut short", rest)
		assert.Zero(t, result)
	}
}

func TestAValueMayBeAsLargeAsTheLimitAndNoLarger(t *testing.T) {
	const size = 1000
	for name, handler := range map[string]http.HandlerFunc{
		"sized": func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(make([]byte, size)) },
		"chunked": func(w http.ResponseWriter, _ *http.Request) {
			w.(http.Flusher).Flush()
			_, _ = w.Write(make([]byte, size))
		},
		"compressed": func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Encoding", "gzip")
			zipper := gzip.NewWriter(w)
			_, _ = zipper.Write(make([]byte, size))
			_ = zipper.Close()
		},
	} {
		src := newHTTP(t, serve(t, handler).URL+"/{key}")
		result, err := src.Fetch(t.Context(), source.Request{Key: "k", MaxValue: size})
		require.NoError(t, err, name)
		assert.Equal(t, make([]byte, size), result.Value, name)
		_, err = src.Fetch(t.Context(), source.Request{Key: "k", MaxValue: size - 1})
		assert.ErrorIs(t, err, source.ErrTooLarge, name)
	}
}

func TestAnAnnouncedSizeOver16MiBIsRefusedUnread(t *testing.T) {
	_, err := fetch(t, sendingRaw(t, "HTTP/1.1 200 OK\r\nContent-Length: 16777217\r\n\r\n"), "k")
	assert.ErrorIs(t, err, source.ErrTooLarge)
}

func TestAnEndlessBodyIsRefusedAtTheLimit(t *testing.T) {
	origin := serve(t, func(w http.ResponseWriter, _ *http.Request) {
		for err := error(nil); err == nil; {
			_, err = w.Write(make([]byte, 4096))
		}
	})
	_, err := newHTTP(t, origin.URL+"/{key}").Fetch(t.Context(), source.Request{Key: "k", MaxValue: 100})
	assert.ErrorIs(t, err, source.ErrTooLarge)
}

func TestABodyThatIsStillEncodedIsAFailure(t *testing.T) {
	_, err := fetch(t, answering(t, http.StatusOK, http.Header{"Content-Encoding": {"br"}}), "k")
	assert.ErrorContains(t, err, `Content-Encoding "br"`)
}

func TestAFailureDoesNotWaitForItsBody(t *testing.T) {
	origin := serve(t, func(w http.ResponseWriter, r *http.Request) {
		w.WriteHeader(http.StatusNotFound)
		w.(http.Flusher).Flush()
		<-r.Context().Done()
	})
	assert.ErrorIs(t, await(t, startFetch(t.Context(), newHTTP(t, origin.URL+"/{key}")), "the fetch"), source.ErrNotFound)
}

func TestCancellingAFetchClosesTheOriginRequest(t *testing.T) {
	for _, afterHeaders := range []bool{false, true} {
		arrived, closed := make(chan struct{}), make(chan struct{})
		origin := serve(t, func(w http.ResponseWriter, r *http.Request) {
			if afterHeaders {
				w.(http.Flusher).Flush()
			}
			close(arrived)
			<-r.Context().Done()
			close(closed)
		})
		ctx, cancel := context.WithCancel(t.Context())
		done := startFetch(ctx, newHTTP(t, origin.URL+"/{key}"))
		await(t, arrived, "the request")
		cancel()
		assert.ErrorIs(t, await(t, done, "the fetch"), context.Canceled)
		await(t, closed, "the request to be closed")
	}
}

func TestErrorsQuoteTheKeyAndHoldNoCredentialsOrQuery(t *testing.T) {
	for name, response := range map[string]string{
		"no answer":      "",
		"reason phrase":  "HTTP/1.1 500 /k?token=secret\r\n\r\n/k?token=secret",
		"echoed request": "GET /k?token=secret HTTP/1.1\r\n\r\n",
		"bad location":   "HTTP/1.1 302 Found\r\nLocation: /%zz?token=secret\r\n\r\n",
		"other origin":   "HTTP/1.1 302 Found\r\nLocation: https://me:secret@HOST/k?token=secret\r\n\r\n",
	} {
		origin := serve(t, func(w http.ResponseWriter, r *http.Request) {
			hangUp(t, w, strings.ReplaceAll(response, "HOST", r.Host))
		})
		_, err := fetch(t, newHTTP(t, "http://me:secret@"+origin.Listener.Addr().String()+"/{key}?token=secret"), "a\nb")
		require.ErrorContains(t, err, `fetch "a\nb" from `+origin.URL+": ", name)
		assert.NotContains(t, err.Error(), "secret", name)
	}
}

func TestALongKeyIsShortenedInErrors(t *testing.T) {
	_, err := fetch(t, answering(t, http.StatusBadGateway, nil), strings.Repeat("k", 4096))
	require.Error(t, err)
	assert.Less(t, len(err.Error()), 300)
}
