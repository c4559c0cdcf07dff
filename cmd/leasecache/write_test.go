//go:build unix

package main

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

type fields = map[string]any

// serveBare returns the place of a lone peer that has no source.
func serveBare(t *testing.T, flags ...string) place {
	t.Helper()
	at := newPlace(t)
	at.serve(t, flags...)
	return at
}

func (at place) run(t *testing.T, command string, args ...string) result {
	return at.feed(t, "", command, args...)
}

func (at place) feed(t *testing.T, stdin, command string, args ...string) result {
	p := prepare(t, append([]string{command, "--api", at.api}, args...)...)
	p.cmd.Stdin = strings.NewReader(stdin)
	return p.start().wait()
}

// lines demands the status, and returns the lines of JSON on stdout.
func (r result) lines(t *testing.T, status int) (all []fields) {
	t.Helper()
	require.Equal(t, status, r.status, r.stderr)
	for text := range strings.Lines(r.stdout) {
		var line fields
		require.NoError(t, json.Unmarshal([]byte(text), &line))
		all = append(all, line)
	}
	return all
}

func column(lines []fields, name string) (values []any) {
	for _, line := range lines {
		values = append(values, line[name])
	}
	return values
}

func lifetime(t *testing.T, entry fields) time.Duration {
	t.Helper()
	fetched, err := time.Parse(time.RFC3339, entry["fetched"].(string))
	require.NoError(t, err)
	expires, err := time.Parse(time.RFC3339, entry["expires"].(string))
	require.NoError(t, err)
	return expires.Sub(fetched)
}

func TestSetStoresItsArgumentOrElseStdinByteForByte(t *testing.T) {
	t.Parallel()
	at := serveBare(t)
	for _, value := range []string{" a, b ", "", "-", "--json"} {
		assert.Empty(t, at.feed(t, "unread", "set", "--", "k", value).succeeds(t))
		assert.Equal(t, value, at.get(t, "k").succeeds(t))
	}
	r := at.feed(t, "\x00\xff\n", "set", "\xff", "--ttl", "90s", "--content-type", "image/png", "--json")
	assert.Equal(t, []fields{{"key_base64": "/w==", "ok": true}}, r.lines(t, exitDone))
	entry := at.getJSON(t, "\xff")
	assert.Subset(t, entry, fields{"value_base64": "AP8K", "content_type": "image/png"})
	assert.Equal(t, 90*time.Second, lifetime(t, entry))
}

func TestATagKeepsItsCommasAndSpaces(t *testing.T) {
	t.Parallel()
	at := serveBare(t)
	for other, tag := range map[string]string{"a": "a,b", "c": " c ", "d": "-d=e"} {
		at.run(t, "set", "k", "v", "--tag", tag, "--tag", "last").succeeds(t)
		at.run(t, "invalidate", other).succeeds(t)
		at.get(t, "k").succeeds(t)
		assert.Equal(t, []fields{{"tag": tag, "ok": true}}, at.run(t, "invalidate", "--json", "--", tag).lines(t, exitDone))
		at.get(t, "k").fails(t, exitNotFound)
	}
}

func TestABadWriteIsRefusedByNameAndKeepsTheEntry(t *testing.T) {
	t.Parallel()
	at := serveBare(t, "--max-value", "8")
	at.run(t, "set", "k", "old").succeeds(t)
	at.run(t, "set", "k", "new", "--ttl", "-1s").fails(t, exitUsage, `--ttl is "-1s"`, "not negative")
	at.run(t, "set", "k", "new", "--ttl", "0").fails(t, exitUsage, `--ttl is "0"`, "above zero")
	at.run(t, "set", "k", "new", "--ttl", "soon").fails(t, exitUsage, `--ttl is "soon"`)
	at.run(t, "set", "k", "new", "--tag", "").fails(t, exitUsage, `--tag is ""`)
	at.run(t, "del", "k", "--consistency", "most").fails(t, exitUsage, `--consistency is "most"`)
	at.run(t, "invalidate", "--prefix", "").fails(t, exitUsage, `--prefix is ""`, "--all")
	at.run(t, "invalidate", "", "--cascade").fails(t, exitUsage, "TAG is empty")
	at.run(t, "set", "k", "123456789").fails(t, exitFailure, "value has 9 bytes", "had no effect")
	at.run(t, "set", strings.Repeat("k", 4097), "v").fails(t, exitFailure, "key has 4097 bytes", "had no effect")
	at.run(t, "set", append(slices.Repeat([]string{"--tag=t"}, 65), "k", "new")...).fails(t, exitFailure, "65 tags", "had no effect")

	endless := prepare(t, "set", "k", "--api", at.api)
	zeros, err := os.Open("/dev/zero")
	require.NoError(t, err)
	defer zeros.Close()
	endless.cmd.Stdin = zeros
	endless.start().wait().fails(t, exitFailure, "more than 16777216 bytes", "--max-value", "had no effect")
	assert.Equal(t, "old", at.get(t, "k").succeeds(t))
}

func TestBulkGetHasALineForEachKeyAndTheWorstStatus(t *testing.T) {
	t.Parallel()
	at := servePeer(t, func(w http.ResponseWriter, _ *http.Request, key string) {
		if status := map[string]int{"absent": http.StatusNotFound, "broken": http.StatusInternalServerError}[key]; status != 0 {
			w.WriteHeader(status)
		}
		fmt.Fprint(w, key)
	})
	assert.Equal(t, []any{"b", "a", "b"}, column(at.get(t, "b", "a", "b", "--json").lines(t, exitDone), "value"))
	assert.Equal(t, []any{"absent", "a"}, column(at.get(t, "absent", "a", "--json").lines(t, exitNotFound), "key"))
	assert.Equal(t, []any{"source_failed", nil, "not_found"}, column(at.get(t, "broken", "a", "absent", "--json").lines(t, exitFailure), "code"))
}

func TestDelHasAResultForEachKey(t *testing.T) {
	t.Parallel()
	at, long := servePeer(t, echoKey), strings.Repeat("k", 4097)
	at.get(t, "a", "b", "c", "d", "--json").succeeds(t)
	lines := at.run(t, "del", "a", long, "never-set", "--json").lines(t, exitFailure)
	assert.Equal(t, []any{true, false, true}, column(lines, "ok"))
	assert.Subset(t, lines[1], fields{"key": long, "code": "too_large", "unconfirmed": false})
	at.run(t, "del", "b", long, "c", "--stale").fails(t, exitFailure, `cannot mark "kkk`)
	assert.Equal(t, []any{nil, true, true, false}, column(at.get(t, "a", "b", "c", "d", "--peek", "--json").lines(t, exitNotFound), "stale"))
}

func TestInvalidateTakesATagItsCascadeAPrefixOrEverything(t *testing.T) {
	t.Parallel()
	at := serveBare(t)
	keys, want := []string{"users", "users/42", "users 2", "users3"}, []any{"v", "v", "v", "v"}
	for _, key := range keys {
		at.run(t, "set", key, "v", "--tag", key).succeeds(t)
	}
	for i, args := range [][]string{{"users"}, {"users", "--cascade"}, {"--prefix", "users "}, {"--all"}} {
		assert.Empty(t, at.run(t, "invalidate", args...).succeeds(t))
		want[i] = nil
		assert.Equal(t, want, column(at.get(t, append(keys, "--json")...).lines(t, exitNotFound), "value"), args)
	}
}

func TestSetFromStoresTheGoodLinesAndNamesTheBadOnes(t *testing.T) {
	t.Parallel()
	at := serveBare(t)
	r := at.feed(t, `{"key":"a","value":"1","ttl":"90s","tags":["own"]}

{"key":"b","value":"2"}
{"key":"a","value":"bad","ttl":"-1s"}
{"key":"a","value":"bad","ttl":60}
{"key":"a","value":"bad","tag":"t"}
{"key":"a"}
{"value":"bad"}
a=bad
{"key":"c","value":""}`, "set", "--from", "-", "--ttl", "5m", "--tag", "shared", "--json")
	lines := r.lines(t, exitFailure)
	require.Equal(t, []any{true, true, false, false, false, false, false, false, true}, column(lines, "ok"))
	for i, phrase := range []string{`"a" (line 4): ttl is "-1s"`, "ttl cannot be a JSON number", `unknown field "tag"`, "one of value", "line 8: give one of key", "JSON object"} {
		assert.Contains(t, lines[2+i]["message"], phrase)
		assert.Contains(t, r.stderr, phrase)
	}
	entries := at.get(t, "a", "b", "c", "--json").lines(t, exitDone)
	assert.Equal(t, []any{"1", "2", ""}, column(entries, "value"))
	assert.Equal(t, 90*time.Second, lifetime(t, entries[0]))
	assert.Equal(t, 5*time.Minute, lifetime(t, entries[1]))
	at.run(t, "invalidate", "shared").succeeds(t)
	assert.Equal(t, []any{nil, nil}, column(at.get(t, "a", "b", "--json").lines(t, exitNotFound), "value"))

	at.feed(t, "\n"+strings.Repeat("x", 4<<20), "set", "--from", "-", "--max-value", "1").fails(t, exitFailure, "line 2 is too long")
	at.run(t, "set", "--from", "missing").fails(t, exitFailure, "--from", "missing")
}

func TestSetFromTakesWhatGetWritesAndMoreThanAPageOfIt(t *testing.T) {
	t.Parallel()
	from, to := servePeer(t, echoKey), serveBare(t)
	input := from.get(t, "\xff", "k", "--json").succeeds(t)
	for i := range 1500 {
		input += fmt.Sprintf(`{"key":"k%d","value":"%[1]d"}`+"\n", i)
	}
	file := filepath.Join(t.TempDir(), "entries")
	require.NoError(t, os.WriteFile(file, []byte(input), 0o600))
	assert.Len(t, to.run(t, "set", "--from", file, "--json").lines(t, exitDone), 1502)
	assert.Equal(t, []any{"k", "0", "1499"}, column(to.get(t, "k", "k0", "k1499", "--json").lines(t, exitDone), "value"))
	assert.Equal(t, "\xff", to.get(t, "\xff").succeeds(t))
}

func TestAWriteThatMissesItsConsistencySaysThatItMayStillTakeEffect(t *testing.T) {
	t.Parallel()
	a, b, c := newPlace(t), newPlace(t), newPlace(t)
	flags := []string{"--lease", "500ms", "--peers", a.url + "," + b.url + "," + c.url}
	a.serve(t, flags...)
	b.serve(t, flags...)
	third := c.serve(t, flags...)
	for _, at := range []place{a, b, c} {
		require.Eventually(t, func() bool {
			status, _ := httpGet(t, "http://"+at.http+"/ready")
			return status == http.StatusOK
		}, patience, poll)
	}
	a.run(t, "set", "k", "old", "--consistency", "all").succeeds(t)

	third.stop(syscall.SIGKILL)
	a.run(t, "set", "k", "new", "--consistency", "all").fails(t, exitFailure, `cannot set "k"`, "consistency all", "may still take effect")
	for _, args := range [][]string{{"del", "k"}, {"del", "k", "--stale"}, {"invalidate", "t"}, {"invalidate", "--all"}} {
		lines := a.run(t, args[0], append(args[1:], "--consistency", "all", "--json")...).lines(t, exitFailure)
		assert.Subset(t, lines[0], fields{"ok": false, "unconfirmed": true, "code": "no_quorum"}, args)
	}
	a.run(t, "set", "k", "quorum").succeeds(t)
	assert.Equal(t, "quorum", b.get(t, "k", "--consistency", "quorum").succeeds(t))
}

func TestAValueStaysReadableUnderAnotherCompression(t *testing.T) {
	t.Parallel()
	at, dir, value := newPlace(t), t.TempDir(), strings.Repeat("compressible ", 1000)
	for _, codec := range []string{"gzip", "none"} {
		p := prepare(t, "serve", "--url", at.url, "--data", dir).
			with("LEASECACHE_COMPRESSION="+codec, "LEASECACHE_MAX_DISK=64MiB", "LEASECACHE_TOMBSTONE_GRACE=1d").start()
		p.await(&p.stderr, "peer started")
		at.run(t, "set", codec, value).succeeds(t)
		assert.Equal(t, value, at.get(t, "gzip").succeeds(t))
		require.Equal(t, exitDone, p.stop(syscall.SIGTERM).status)
	}
}
