//go:build unix

package main

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestSimPrintsTheSameBytesForTheSameSeedsOnAnyNumberOfCores(t *testing.T) {
	t.Parallel()
	on := func(cores string) string {
		return prepare(t, "sim", "--seed", "7", "--runs", "40").with("GOMAXPROCS=" + cores).start().wait().succeeds(t)
	}
	out := on("1")
	assert.Equal(t, out, on("4"))
	assert.Regexp(t, `(?s)^runs +40, from seed 7\ndigest +[0-9a-f]{16}\n.*takeovers.*violations +none\n$`, out)
	assert.NotEqual(t, out, leasecache(t, "sim", "--seed", "8", "--runs", "40").succeeds(t))
}

func TestSimShowsTheEventsAndTimelineOfAScriptThatFails(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	script, page := filepath.Join(dir, "script.txt"), filepath.Join(dir, "run.html")
	require.NoError(t, os.WriteFile(script, []byte("get a mine\nget a other\nwait 2s\nexpect fetches mine 2\n"), 0o600))

	r := leasecache(t, "sim", script, "--html", page)
	assert.Equal(t, exitFailure, r.status)
	assert.Contains(t, r.stderr, "script.txt:4: expected fetches mine 2, but found: 1")
	assert.Contains(t, r.stdout, "a fetches mine")
	assert.NotContains(t, r.stdout, "a fetches other")
	html, err := os.ReadFile(page)
	require.NoError(t, err)
	assert.Contains(t, string(html), "but found: 1")
}

func TestSimRefusesWhatItCannotRun(t *testing.T) {
	t.Parallel()
	script := filepath.Join(t.TempDir(), "script.txt")
	require.NoError(t, os.WriteFile(script, []byte("get z k\n"), 0o600))
	leasecache(t, "sim", script).fails(t, exitUsage, "script.txt:1", `"z"`)
	leasecache(t, "sim", script, "--seed", "3").fails(t, exitUsage, "--seed")
	leasecache(t, "sim", script+".missing").fails(t, exitUsage, "cannot read")
	leasecache(t, "sim", "--seed", "-1").fails(t, exitUsage, "whole number")
	leasecache(t, "sim", "--runs", "0").fails(t, exitUsage, "--runs")
}
