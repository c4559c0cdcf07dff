//go:build unix

package main

import (
	"encoding/json"
	"io"
	"net"
	"net/http"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// events returns a JSON log's events by their messages, the last of each.
func events(t *testing.T, log string) map[string]map[string]any {
	t.Helper()
	all := map[string]map[string]any{}
	for line := range strings.Lines(log) {
		var event map[string]any
		require.NoError(t, json.Unmarshal([]byte(line), &event), line)
		all[event["message"].(string)] = event
	}
	return all
}

func httpGet(t *testing.T, url string) (status int, body string) {
	t.Helper()
	resp, err := (&http.Client{Timeout: patience}).Get(url)
	require.NoError(t, err)
	defer resp.Body.Close()
	data, err := io.ReadAll(resp.Body)
	require.NoError(t, err)
	return resp.StatusCode, string(data)
}

func TestTheDoorsOpenBesideThePeersPort(t *testing.T) {
	t.Parallel()
	at := newPlace(t)
	at.serve(t, "--source-exec", "echo hello {key}")
	assert.Equal(t, "hello world\n", at.get(t, "world").succeeds(t))
	status, body := httpGet(t, "http://"+at.http+"/v1/keys/world")
	assert.Equal(t, http.StatusOK, status)
	assert.Equal(t, "hello world\n", body)
}

func TestADoorThatIsOffNeedsNoPort(t *testing.T) {
	t.Parallel()
	at := newPlace(t)
	occupy(t, at.api)
	occupy(t, at.http)
	at.serve(t, "--api", "off", "--http", "off")
}

func occupy(t *testing.T, address string) {
	t.Helper()
	ln, err := net.Listen("tcp", address)
	require.NoError(t, err)
	t.Cleanup(func() { _ = ln.Close() })
}

func TestAPortInUseIsNamedWithItsFlag(t *testing.T) {
	t.Parallel()
	for _, flag := range []string{"--url", "--api", "--gossip", "--http"} {
		at := newPlace(t)
		address := map[string]string{"--url": at.url, "--api": at.api, "--gossip": at.gossip, "--http": at.http}[flag]
		occupy(t, address)
		leasecache(t, "serve", "--url", at.url).fails(t, exitFailure, address, "in use", "give "+flag+" a free port")
	}
}

func TestASecondPeerOnADataDirectoryIsRefusedAndTheFirstCarriesOn(t *testing.T) {
	t.Parallel()
	first, dir := newPlace(t), t.TempDir()
	first.serve(t, "--data", dir, "--source-exec", "echo {key}")
	leasecache(t, "serve", "--url", newPlace(t).url, "--data", dir).fails(t, exitFailure, dir, "locked by another peer", "its own directory")
	assert.Equal(t, "k\n", first.get(t, "k").succeeds(t))
}

func TestFoundersThatDisagreeBothSayWhyAndWhatToDo(t *testing.T) {
	t.Parallel()
	for flag, cause := range map[string]string{"--peers": "its founders are", "--lease": "its lease is", "--replicas": "it was founded with"} {
		t.Run(flag, func(t *testing.T) {
			t.Parallel()
			a, b := newPlace(t), newPlace(t)
			founders := a.url + "," + b.url
			other := map[string]string{"--peers": founders + "," + newPlace(t).url, "--lease": "3s", "--replicas": "1"}[flag]
			for _, p := range []*process{a.serve(t, "--peers", founders), b.serve(t, "--peers", founders, flag, other)} {
				p.await(&p.stderr, cause)
				p.await(&p.stderr, "the same "+flag)
			}
			status, body := httpGet(t, "http://"+a.http+"/ready")
			assert.Equal(t, http.StatusServiceUnavailable, status, body)
		})
	}
}

func TestFoundersMayListEachOtherInAnyOrderAndSpelling(t *testing.T) {
	t.Parallel()
	a, b, source := newPlace(t), newPlace(t), newOrigin(t, echoKey)
	a.serve(t, "--source", source, "--lease", "500ms", "--peers", a.url+","+b.url)
	b.serve(t, "--source", source, "--lease", "0.5s", "--peers", "tcp://"+b.url+", tcp://"+a.url)
	assert.Equal(t, "k", b.get(t, "k").succeeds(t))
}

func TestAFlagBeatsAVariableWhichBeatsTheDefault(t *testing.T) {
	t.Parallel()
	at := newPlace(t)
	p := prepare(t, "serve", "--id", "by-flag", "--ttl", "1m").with(
		"LEASECACHE_ID=by-variable", "LEASECACHE_TTL=overruled, so never read", "LEASECACHE_DATA=",
		"LEASECACHE_URL="+at.url, "LEASECACHE_SOURCE_EXEC=echo {key}",
	).start()
	p.await(&p.stderr, `"id":"by-flag"`)
	assert.Equal(t, "k\n", at.get(t, "k").succeeds(t))
	assert.DirExists(t, filepath.Join(p.cmd.Dir, "leasecache-data"), "an empty variable counts as unset")
}

func TestABadVariableIsCalledByItsOwnName(t *testing.T) {
	t.Parallel()
	prepare(t, "serve").with("LEASECACHE_MAX_STALE=soon").start().wait().fails(t, exitUsage, `LEASECACHE_MAX_STALE is "soon"`)
}

func TestASignalStopsAPeerCleanlyAndItsRestartIsWarm(t *testing.T) {
	t.Parallel()
	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGINT} {
		var fetches atomic.Int32
		at := newPlace(t)
		flags := []string{"--data", t.TempDir(), "--source", newOrigin(t, func(w http.ResponseWriter, r *http.Request, key string) {
			fetches.Add(1)
			echoKey(w, r, key)
		})}
		for range 2 {
			p := at.serve(t, flags...)
			assert.Equal(t, "k", at.get(t, "k").succeeds(t))
			r := p.stop(signal)
			assert.Equal(t, exitDone, r.status)
			assert.Contains(t, r.stderr, "peer stopped")
		}
		assert.EqualValues(t, 1, fetches.Load())
	}
}

func TestSIGTERMCancelsAFetchThatIsRunning(t *testing.T) {
	t.Parallel()
	began, ended := make(chan struct{}, 1), make(chan struct{}, 1)
	at := newPlace(t)
	p := at.serve(t, "--fetch-timeout", "1h", "--source", newOrigin(t, func(_ http.ResponseWriter, r *http.Request, _ string) {
		began <- struct{}{}
		<-r.Context().Done()
		ended <- struct{}{}
	}))
	prepare(t, "get", "k", "--api", at.api).start()
	receive(t, began)
	assert.Equal(t, exitDone, p.stop(syscall.SIGTERM).status)
	receive(t, ended)
}

func TestAwayFromATerminalTheLogIsJSONOnStderr(t *testing.T) {
	t.Parallel()
	at := newPlace(t)
	r := at.serve(t).stop(syscall.SIGTERM)
	assert.Empty(t, r.stdout)
	started := events(t, r.stderr)["peer started"]
	assert.Subset(t, started, map[string]any{"level": "info", "api": "tcp://" + at.api, "http": "http://" + at.http})
	_, err := time.Parse(time.RFC3339, started["time"].(string))
	assert.NoError(t, err)
}

func TestATextLogAwayFromATerminalHasNoColor(t *testing.T) {
	t.Parallel()
	r := newPlace(t).serve(t, "--log-format", "text").stop(syscall.SIGTERM)
	assert.Regexp(t, `(?m)^\d\d:\d\d:\d\d\.\d{3} INF peer started `, r.stderr)
	assert.NotContains(t, r.stderr, "\x1b")
}

func TestTheLogLevelLeavesOutLesserEvents(t *testing.T) {
	t.Parallel()
	at := newPlace(t)
	p := prepare(t, "serve", "--url", at.url, "--log-level", "warn", "--source-exec", "false {key}").start()
	require.Eventually(t, func() bool { return listening(at.api) }, patience, poll)
	at.get(t, "k").fails(t, exitFailure, "the source failed")
	logged := events(t, p.stop(syscall.SIGTERM).stderr)
	assert.Contains(t, logged, "fetch failed")
	assert.NotContains(t, logged, "peer started")
}

func listening(address string) bool {
	conn, err := net.Dial("tcp", address)
	if err == nil {
		_ = conn.Close()
	}
	return err == nil
}
