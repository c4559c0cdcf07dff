package peer_test

import (
	"errors"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/peer"
	"github.com/leasecache/leasecache/source"
	"github.com/leasecache/leasecache/wire"
)

const anyAPI, anyHTTP = "tcp://127.0.0.1:0", "127.0.0.1:0"

func TestAWaitingZeroMQRequestGetsKeepAlivesAndThenTheValue(t *testing.T) {
	t.Parallel()
	src := script(t)
	d := dial(t, startAlone(t, peer.Config{Source: src, API: anyAPI}).APIURL())
	// The deadline has long passed, and there is a frame from a later version.
	d.send("id", "?", "\x01", "k", "", "", "", "unknown")
	for range 2 {
		assert.Equal(t, [][]byte{[]byte("id")}, receive(t, d.messages))
	}
	fetch := src.next()
	fetch.gives("v")
	reply := d.final()
	assert.Equal(t, "id", string(reply.ID))
	assert.Equal(t, "v", string(reply.Value))
	assert.EqualValues(t, fetch.Term, reply.Term)
}

func TestAClosedConnectionWithdrawsItsRequests(t *testing.T) {
	t.Parallel()
	p := startAlone(t, peer.Config{Source: script(t), API: anyAPI})
	d := dial(t, p.APIURL())
	d.send("id", "?", "", "k")
	awaitWaiters(t, 1, p)
	d.conn.Close()
	eventually(t, "nobody waits", func() bool { return p.Stats().Waiters == 0 })
}

func TestDiscoverListsEveryPeersDoor(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3, peer.Config{})
	d := dial(t, c.configs[0].API)
	eventually(t, "all three are listed", func() bool {
		d.send("id", "*", "")
		return len(d.reply().Peers) == 3
	})
	d.send("id", "*", "")
	assert.ElementsMatch(t, []string{c.configs[0].API, c.configs[1].API, c.configs[2].API}, d.reply().Peers)
}

func TestAMalformedMessageGetsAnErrorOrAClosedConnectionAndDisturbsNobody(t *testing.T) {
	t.Parallel()
	src := script(t)
	c := startCluster(t, 3, peer.Config{Source: src})
	bystander := get(t, newClient(t, c.configs[0].API), "k")
	fetch := src.next()

	d := dial(t, c.configs[0].API)
	for _, frames := range [][]string{
		{"id"}, {"id", ""}, {"id", "??", "", "k"}, {"id", "\x00"}, {"id", "?"}, {"id", "?", ""},
		{"id", "?", "123456789", "k"}, {"id", "@"},
	} {
		d.send(frames...)
		reply := d.reply()
		assert.ErrorIs(t, reply.Err(), peer.ErrBadRequest, "%q", frames)
		assert.Equal(t, "id", string(reply.ID))
	}
	d.send("id", "?", "", strings.Repeat("k", wire.MaxKey+1))
	assert.Equal(t, peer.ErrTooLarge, d.reply().Error.Code)
	d.send(strings.Repeat("i", wire.MaxID+1), "?", "", "k")
	require.Error(t, receive(t, d.closed))

	// The peer port takes nothing before a hello, whoever it claims to be from.
	for _, frames := range [][]string{{"id", "?", "", "k"}, {"*", c.configs[1].URL, "=", "k", "\xff\xff\xff\xff\xff\xff\xff\x7f", "", "forged"}} {
		d = dial(t, c.configs[0].URL)
		d.send(frames...)
		require.Error(t, receive(t, d.closed))
	}
	fetch.gives("v")
	bystander.is("v")
}

func TestHTTPReportsHowAValueWasServed(t *testing.T) {
	t.Parallel()
	src := script(t)
	url := startAlone(t, peer.Config{Source: src, HTTP: anyHTTP}).HTTPURL() + "/v1/keys/k"
	answer := func(r source.Result) <-chan uint64 {
		term := make(chan uint64, 1)
		go func() {
			fetch := <-src.calls
			term <- fetch.Term
			fetch.returns(r)
		}()
		return term
	}

	assert.Equal(t, http.StatusNotFound, httpGet(t, url+"?peek=true").StatusCode)
	term := answer(source.Result{Value: []byte("old"), ContentType: "text/html", TTL: source.Expired})
	miss := httpGet(t, url)
	assert.Equal(t, "old", miss.body)
	assert.Equal(t, "leasecache; fwd=miss; ttl=0", miss.Header.Get("Cache-Status"))
	assert.Equal(t, "text/html", miss.Header.Get("Content-Type"))
	assert.Equal(t, strconv.Quote(strconv.FormatUint(<-term, 10)), miss.Header.Get("ETag"))
	assert.Regexp(t, `^leasecache; hit; ttl=-\d+; detail=stale$`, httpGet(t, url+"?peek=true").Header.Get("Cache-Status"))

	answer(source.Result{Value: []byte("new")})
	assert.Equal(t, "new", httpGet(t, url+"?fresh=true").body)
	hit := httpGet(t, url)
	assert.Regexp(t, `^leasecache; hit; ttl=3[56]\d\d$`, hit.Header.Get("Cache-Status"))
	assert.Regexp(t, `^\d\d?$`, hit.Header.Get("Age"))
	assert.Equal(t, http.StatusNotModified, httpGet(t, url, "If-None-Match", hit.Header.Get("ETag")).StatusCode)
	assert.Equal(t, http.StatusOK, httpGet(t, url, "If-None-Match", miss.Header.Get("ETag")).StatusCode)
}

func TestHTTPErrorsHaveTheirStatusAndAJSONCode(t *testing.T) {
	t.Parallel()
	src := script(t)
	router, err := source.NewRouter(
		source.Route{Prefix: "broken", Source: src},
		source.Route{Prefix: "slow", Source: script(t), FetchTimeout: time.Millisecond},
	)
	require.NoError(t, err)
	base := startAlone(t, peer.Config{Source: router, HTTP: anyHTTP}).HTTPURL()
	go func() { (<-src.calls).fails(errors.New("down")) }()

	for path, want := range map[string]struct {
		status int
		code   string
	}{
		"/v1/keys/absent":                       {404, "not_found"},
		"/v1/keys/broken":                       {502, "source_failed"},
		"/v1/keys/slow":                         {504, "timeout"},
		"/v1/keys/k?fresh=perhaps":              {400, "bad_request"},
		"/v1/keys/k?consistency=most":           {400, "bad_request"},
		"/v1/keys/search?q=1":                   {400, "bad_request"},
		"/v1/keys/" + strings.Repeat("k", 5000): {413, "too_large"},
		"/v2":                                   {404, "no_route"},
	} {
		resp := httpGet(t, base+path)
		assert.Equal(t, want.status, resp.StatusCode, path)
		assert.Contains(t, resp.body, `{"code":"`+want.code+`","message":"`)
	}
	assert.Equal(t, http.StatusMethodNotAllowed, httpDo(t, http.MethodPost, base+"/v1/keys/k", "").StatusCode)
}
