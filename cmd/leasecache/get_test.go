//go:build unix

package main

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// servePeer returns the place of a lone peer in front of an origin.
func servePeer(t *testing.T, answer func(http.ResponseWriter, *http.Request, string), flags ...string) place {
	t.Helper()
	at := newPlace(t)
	at.serve(t, append(flags, "--source", newOrigin(t, answer))...)
	return at
}

func (at place) getJSON(t *testing.T, args ...string) (fields map[string]any) {
	t.Helper()
	line := at.get(t, append(args, "--json")...).succeeds(t)
	require.Equal(t, 1, strings.Count(line, "\n"))
	require.NoError(t, json.Unmarshal([]byte(line), &fields))
	return fields
}

func TestGetCarriesOddKeysAndWritesTheBareValue(t *testing.T) {
	t.Parallel()
	at := servePeer(t, echoKey)
	for _, key := range []string{"user:42", "", " a b ", "a/../b?c=d#e%2F", "line\nbreak", "鍵", "\xff\xfe", "help", "h", "-", strings.Repeat("k", 4096)} {
		assert.Equal(t, key, at.get(t, key).succeeds(t))
	}
	for _, key := range []string{"-k", "--json", "--help", "--"} {
		assert.Equal(t, key, at.get(t, "--", key).succeeds(t))
	}
}

func TestGetWritesABinaryValueUnchangedEvenAboveTheDefaultLimit(t *testing.T) {
	t.Parallel()
	value := make([]byte, 17<<20)
	for i := range value {
		value[i] = byte(i)
	}
	at := servePeer(t, func(w http.ResponseWriter, _ *http.Request, _ string) { _, _ = w.Write(value) }, "--max-value", "17MiB")
	r := at.get(t, "k")
	require.Empty(t, r.stderr)
	assert.True(t, r.stdout == string(value), "got %d other bytes", len(r.stdout))
}

func TestJSONDescribesTheEntry(t *testing.T) {
	t.Parallel()
	terms := make(chan string, 1)
	at := servePeer(t, func(w http.ResponseWriter, r *http.Request, _ string) {
		terms <- r.Header.Get("Leasecache-Term")
		w.Header().Set("Content-Type", "text/html")
		fmt.Fprint(w, "<p>\n")
	}, "--ttl", "1d12h")
	got := at.getJSON(t, "k")
	fetched, err := time.Parse(time.RFC3339, got["fetched"].(string))
	require.NoError(t, err)
	assert.Equal(t, map[string]any{
		"key": "k", "value": "<p>\n", "content_type": "text/html", "term": receive(t, terms), "stale": false,
		"fetched": got["fetched"], "expires": fetched.Add(36 * time.Hour).Format(time.RFC3339Nano),
	}, got)
}

func TestJSONHasBase64InPlaceOfWhatIsNotText(t *testing.T) {
	t.Parallel()
	at := servePeer(t, echoKey)
	binary := at.getJSON(t, "\xff\xfe")
	assert.Subset(t, binary, map[string]any{"key_base64": "//4=", "value_base64": "//4="})
	assert.NotContains(t, binary, "key")
	assert.NotContains(t, binary, "value")
	assert.Subset(t, at.getJSON(t, ""), map[string]any{"key": "", "value": ""})
}

func TestAKeyThatIsNotFoundIsStatus1(t *testing.T) {
	t.Parallel()
	at := servePeer(t, func(w http.ResponseWriter, r *http.Request, _ string) { http.NotFound(w, r) })
	at.get(t, "k").fails(t, exitNotFound, `"k" was not found`)
	assert.Equal(t, []fields{{"key": "k", "code": "not_found", "message": `"k" was not found`}}, at.get(t, "k", "--json").lines(t, exitNotFound))
	at.get(t, "\x1b[2J\n").fails(t, exitNotFound, `"\x1b[2J\n" was not found`)
}

func TestEveryOtherFailureIsStatus3(t *testing.T) {
	t.Parallel()
	at := servePeer(t, func(w http.ResponseWriter, r *http.Request, key string) {
		if key == "slow" {
			<-r.Context().Done()
		}
		w.WriteHeader(http.StatusInternalServerError)
	})
	at.get(t, "broken").fails(t, exitFailure, `cannot get "broken"`, "the source failed", "500")
	at.get(t, "slow", "--timeout", "200ms").fails(t, exitFailure)
	at.get(t, strings.Repeat("k", 4097)).fails(t, exitFailure, "4097 bytes", "the limit is 4096")
}

func TestAWrongAddressIsReportedWithoutWaitingOutTheTimeout(t *testing.T) {
	t.Parallel()
	running, vacant := servePeer(t, echoKey), newPlace(t)
	leasecache(t, "get", "k", "--timeout", "1h", "--api", vacant.api+","+running.url).fails(t, exitFailure,
		vacant.api+" (connection refused)", running.url+" (the port is open, but is not a peer's API)", "give --api")
}

func TestOneLivePeerInTheListIsEnough(t *testing.T) {
	t.Parallel()
	running, vacant := servePeer(t, echoKey), newPlace(t)
	assert.Equal(t, "k", leasecache(t, "get", "k", "--api", vacant.api+","+running.api).succeeds(t))
}

func TestPeekReadsACopyAndNeverFetches(t *testing.T) {
	t.Parallel()
	at := servePeer(t, echoKey)
	at.get(t, "k", "--peek").fails(t, exitNotFound, "holds no copy")
	at.get(t, "k").succeeds(t)
	assert.Equal(t, "k", at.get(t, "k", "--peek").succeeds(t))
}

func TestFreshWaitsForTheRefreshWhereAPlainGetTakesTheStaleCopy(t *testing.T) {
	t.Parallel()
	var fetches atomic.Int64
	at := servePeer(t, func(w http.ResponseWriter, _ *http.Request, _ string) {
		fmt.Fprint(w, fetches.Add(1))
	}, "--ttl", "0")
	assert.Equal(t, "1", at.get(t, "k").succeeds(t))
	assert.Equal(t, "2", at.get(t, "k", "--fresh").succeeds(t))
	assert.Subset(t, at.getJSON(t, "k"), map[string]any{"value": "2", "stale": true})
}
