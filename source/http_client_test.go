package source_test

import (
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/source"
)

func TestARedirectWithinTheOriginIsFollowedWithItsHeaders(t *testing.T) {
	origin := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/old" {
			http.Redirect(w, r, "http://"+r.Host+"/new", http.StatusFound)
			return
		}
		user, _, _ := r.BasicAuth()
		_, _ = io.WriteString(w, user+" "+r.Header.Get("Leasecache-Term"))
	})
	src := newHTTP(t, "http://me:pw@"+origin.Listener.Addr().String()+"/{key}")
	result, err := src.Fetch(t.Context(), source.Request{Key: "old", Term: 7})
	require.NoError(t, err)
	assert.Equal(t, "me 7", string(result.Value))
}

func TestARedirectOutOfTheOriginIsAFailureWithAnyClient(t *testing.T) {
	other := serve(t, func(http.ResponseWriter, *http.Request) { t.Error("the redirect was followed") })
	origin := serve(t, func(w http.ResponseWriter, r *http.Request) {
		_, port, _ := net.SplitHostPort(r.Host)
		targets := map[string]string{"/port": other.URL, "/scheme": "https://" + r.Host, "/host": "http://localhost:" + port}
		http.Redirect(w, r, targets[r.URL.Path], http.StatusFound)
	})
	for _, client := range []*http.Client{nil, origin.Client()} {
		src, err := source.NewHTTP(origin.URL+"/{key}", source.HTTPOptions{Client: client})
		require.NoError(t, err)
		for _, key := range []string{"port", "scheme", "host"} {
			_, err := fetch(t, src, key)
			assert.ErrorContains(t, err, "another scheme, host or port", key)
		}
	}
	assert.Nil(t, origin.Client().CheckRedirect, "the caller's client is left as it was")
}

func TestARedirectLoopEnds(t *testing.T) {
	_, err := fetch(t, answering(t, http.StatusFound, http.Header{"Location": {"/again"}}), "k")
	assert.ErrorContains(t, err, "more than 10 times")
}

func TestAGivenClientBringsItsCertificatesAndItsRedirectRule(t *testing.T) {
	origin := httptest.NewTLSServer(http.RedirectHandler("/new", http.StatusFound))
	defer origin.Close()
	client := origin.Client()
	client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	src, err := source.NewHTTP(origin.URL+"/{key}", source.HTTPOptions{Client: client})
	require.NoError(t, err)
	_, err = fetch(t, src, "k")
	assert.ErrorContains(t, err, "302 Found")
}

func TestHeadersOver64KiBAreAFailure(t *testing.T) {
	_, err := fetch(t, answering(t, http.StatusOK, http.Header{"Padding": {strings.Repeat("x", 63<<10)}}), "k")
	require.NoError(t, err)
	_, err = fetch(t, answering(t, http.StatusOK, http.Header{"Padding": {strings.Repeat("x", 65<<10)}}), "k")
	assert.ErrorContains(t, err, "headers exceeded")
}

func TestARequestThatTheOriginDropsIsNotSentAgain(t *testing.T) {
	var dropped atomic.Int32
	origin := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/crash" {
			dropped.Add(1)
			hangUp(t, w, "")
		}
	})
	src := newHTTP(t, origin.URL+"/{key}")
	_, err := fetch(t, src, "warm") // net/http resends only on a connection it has used before
	require.NoError(t, err)
	_, err = fetch(t, src, "crash")
	require.Error(t, err)
	assert.EqualValues(t, 1, dropped.Load())
}

func TestAConnectionThatTheOriginClosedWhileIdleFailsNoFetch(t *testing.T) {
	noticed := make(chan struct{}, 2)
	origin := serve(t, func(w http.ResponseWriter, _ *http.Request) {
		conn, _, err := http.NewResponseController(w).Hijack()
		if !assert.NoError(t, err) {
			return
		}
		defer conn.Close()
		_, _ = io.WriteString(conn, "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n")
		_ = conn.(*net.TCPConn).CloseWrite()
		_, _ = io.Copy(io.Discard, conn)
		noticed <- struct{}{}
	})
	src := newHTTP(t, origin.URL+"/{key}")
	for range 2 {
		_, err := fetch(t, src, "k")
		require.NoError(t, err)
		await(t, noticed, "the source to close its end")
	}
}

func TestConnectionsOf256ConcurrentFetchesAreUsedAgain(t *testing.T) {
	const fetches = 256
	arrived, release := make(chan string, fetches), make(chan struct{}, fetches)
	origin := serve(t, func(_ http.ResponseWriter, r *http.Request) {
		arrived <- r.RemoteAddr
		select {
		case <-release:
		case <-r.Context().Done():
		}
	})
	src := newHTTP(t, origin.URL+"/{key}")
	connections := make(map[string]bool)
	for range 2 {
		var outcomes []<-chan error
		for range fetches {
			outcomes = append(outcomes, startFetch(t.Context(), src))
			connections[await(t, arrived, "a request")] = true
		}
		for range fetches {
			release <- struct{}{}
		}
		for _, done := range outcomes {
			require.NoError(t, await(t, done, "a fetch"))
		}
	}
	// net/http gives up the odd connection on a busy machine. Its default pool
	// would keep two.
	assert.Less(t, len(connections), fetches*3/2)
}
