package sim_test

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/sim"
)

func requireNoViolation(t *testing.T, r sim.Result, replay string) {
	t.Helper()
	if r.Violation != nil {
		var events bytes.Buffer
		require.NoError(t, r.WriteEvents(&events, r.Violation.Key))
		t.Fatalf("%s\n%v\nreplay: leasecache sim %s", &events, r.Violation, replay)
	}
}

func TestTwoThousandSeedsKeepEveryPromiseUnderEveryFault(t *testing.T) {
	t.Parallel()
	sum, err := sim.RunMany(t.Context(), 1, 2000, nil)
	require.NoError(t, err)
	if sum.Failed != nil {
		requireNoViolation(t, *sum.Failed, fmt.Sprint("--seed ", sum.FailedSeed))
	}
	assert.Equal(t, 2000, sum.Runs)
	for name, n := range sum.Counts.All {
		assert.GreaterOrEqual(t, n, uint64(50), "too few of: %s", name)
	}
}

func TestEveryScriptPasses(t *testing.T) {
	t.Parallel()
	paths, err := filepath.Glob("testdata/scripts/*.txt")
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			text, err := os.ReadFile(path)
			require.NoError(t, err)
			r, err := sim.RunScript(path, string(text))
			require.NoError(t, err)
			requireNoViolation(t, r, "sim/"+path)
		})
	}
}

func TestASeedAlwaysGivesTheSameRunAndAnotherSeedAnother(t *testing.T) {
	t.Parallel()
	render := func(r sim.Result) string {
		var out bytes.Buffer
		require.NoError(t, r.WriteEvents(&out, ""))
		require.NoError(t, r.WriteHTML(&out))
		return out.String()
	}
	digests := map[uint64]bool{}
	for seed := range uint64(40) {
		first, second := sim.Run(seed), sim.Run(seed)
		require.Equal(t, first.Digest, second.Digest, "seed %d", seed)
		require.Equal(t, first.Counts, second.Counts, "seed %d", seed)
		require.Equal(t, render(first), render(second), "seed %d", seed)
		digests[first.Digest] = true
	}
	assert.Len(t, digests, 40)
}

func TestASeriesReportsProgressAndEndsWithItsContext(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithCancel(t.Context())
	reported := 0
	sum, err := sim.RunMany(ctx, 1, 1_000_000, func(done int) {
		reported = done
		cancel()
	})
	require.ErrorIs(t, err, context.Canceled)
	assert.Positive(t, reported)
	assert.Equal(t, reported, sum.Runs)
}

func TestAnUnmetExpectationIsAViolationThatNamesItsLine(t *testing.T) {
	t.Parallel()
	for expectation, found := range map[string]string{
		"reply it v2":            "v1",
		"fetches k 2":            "1",
		"sourcer k a":            "none",
		"holds b k nothing":      "v1",
		"state a partitioned":    "idle",
		"sent FAILURE a -> b":    "none to b",
		"unsent QUESTION a -> c": "one to c",
	} {
		r, err := sim.RunScript("mine.txt", "\ufeffget a k\r\nwait 5s\r\nexpect "+expectation+" # why\r\n")
		require.NoError(t, err)
		require.NotNil(t, r.Violation, expectation)
		assert.Equal(t, "mine.txt:3: expected "+expectation+", but found: "+found, r.Violation.Message)
	}
}

func TestAScriptThatMakesNoSenseIsRefusedWithItsLine(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]string{
		"# only a comment":        "does nothing",
		"fly a":                   `s:1: "fly" is unknown`,
		"get z k":                 `s:1: "z" is not one of a, b, c`,
		"get a":                   "s:1: the line ends where it needs a key",
		"get a k quickly":         `s:1: "quickly" is not expected here`,
		"wait 1s\nttl 1s":         "s:2: ttl is a setting",
		"wait soon":               `"soon" is not a time`,
		"wait 2h":                 "2h is too long",
		"peers a a":               "different names",
		"crash a\nget a k":        "s:2: a is not running",
		"start a":                 "a is not down",
		"partition a b":           "needs one of |",
		"expect reply r v1":       `no request is called "r"`,
		"expect fetches k":        "needs what to expect",
		"expect luck":             `"luck" is not one of`,
		"drop GOSSIP a -> b":      `"GOSSIP" is not one of`,
		"when-partitioned ignore": `"ignore" is not one of`,
	} {
		_, err := sim.RunScript("s", text)
		assert.ErrorContains(t, err, want, text)
	}
}

func TestTheTimelineShowsEachFaultAndKeepsKeysAsText(t *testing.T) {
	t.Parallel()
	const key = `<script>alert(1)</script>`
	r, err := sim.RunScript("<b>", strings.ReplaceAll(
		"source takes 9s\nget a K\nwait 1s\nget b K\ncrash a\nwait 3s\npartition b | c\nwait 3s\npause c\nwait 1s", "K", key))
	require.NoError(t, err)
	var page bytes.Buffer
	require.NoError(t, r.WriteHTML(&page))
	_, picture, _ := strings.Cut(page.String(), "<main>")
	for _, class := range []string{"election", "lease", "cancelled", "down", "partition", "cut", "paused"} {
		assert.Contains(t, picture, `<rect class="`+class+`"`)
	}
	assert.Contains(t, picture, "&lt;script&gt;alert(1)")
	for _, foreign := range []string{"<script", "<b>", "src=", "href=", "url("} {
		assert.NotContains(t, page.String(), foreign)
	}
}

func BenchmarkRun(b *testing.B) {
	var seed uint64
	for b.Loop() {
		seed++
		sim.Run(seed)
	}
	b.ReportMetric(float64(seed)/b.Elapsed().Seconds(), "runs/s")
}
