//go:build !race

// The broken machines are separate programs, which the race detector does not
// look into, so a second pass would find nothing new.

package sim_test

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// breakage takes one rule out of package fsm. It exists only in the compiler's
// overlay, so nothing in the shipped code can switch it on.
type breakage struct {
	rule, file, old, broken string
	// promise is a pattern for the violation that must follow.
	promise string
}

func breakages() []breakage {
	return []breakage{
		{"the promise", "voter.go", "return k.promise.open() && k.promise.to != from", "return false", "P1"},
		{"the restart wait", "machine.go", "m.votesFrom = now.Mono + cfg.RestartWait", "m.votesFrom = now.Mono", "P1"},
		{"cancel on lapse", "sourcer.go",
			"case b.leased() && m.reached(b.until):\n\t\tm.lapse(k)",
			"case b.leased() && m.reached(b.until):\n\t\tb.until = Never", "P[12]"},
		{"the lease counts from the sending", "candidate.go", "m.leaseEnd(b.rounds[i].sent)", "m.leaseEnd(m.now.Mono)", "P1"},
		{"the durable term", "term.go", "m.cfg.Store.SetCeiling(ceiling)", "", "P2"},
		{"a release frees promises", "voter.go", "k.promise.to == from && k.promise.term <= r.Term", "false", "P4"},
	}
}

func TestTheCheckerCatchesEachBrokenRule(t *testing.T) {
	t.Parallel()
	for _, b := range breakages() {
		t.Run(b.rule, func(t *testing.T) {
			t.Parallel()
			out, err := exec.CommandContext(t.Context(), "go", "run", "-overlay", b.overlay(t), "./testdata/hunt").CombinedOutput()
			require.NoError(t, err, "%s", out)
			t.Logf("%s", out)
			require.Regexp(t, "^"+b.promise+" at ", string(out))
		})
	}
}

// overlay returns the file that tells the compiler to use the broken source.
func (b breakage) overlay(t *testing.T) string {
	path, err := filepath.Abs(filepath.Join("..", "fsm", b.file))
	require.NoError(t, err)
	source, err := os.ReadFile(path)
	require.NoError(t, err)
	require.Equal(t, 1, strings.Count(string(source), b.old), "%s no longer has the rule in this form", b.file)

	dir := t.TempDir()
	broken, overlay := filepath.Join(dir, b.file), filepath.Join(dir, "overlay.json")
	require.NoError(t, os.WriteFile(broken, []byte(strings.Replace(string(source), b.old, b.broken, 1)), 0o600))
	text, err := json.Marshal(map[string]map[string]string{"Replace": {path: broken}})
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(overlay, text, 0o600))
	return overlay
}
