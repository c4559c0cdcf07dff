package source

import (
	"bytes"
	"fmt"
)

// maxTail is how many bytes of a command's standard error are kept.
const maxTail = 512

// tail is a writer that keeps the last maxTail bytes, where the reason for a
// failure usually is.
type tail struct {
	kept []byte
	cut  bool
}

func (t *tail) Write(p []byte) (int, error) {
	t.cut = t.cut || len(t.kept)+len(p) > maxTail
	t.kept = append(t.kept, p[max(0, len(p)-maxTail):]...)
	t.kept = t.kept[max(0, len(t.kept)-maxTail):]
	return len(p), nil
}

// explain adds what was kept to err.
func (t *tail) explain(err error) error {
	text := bytes.TrimSpace(t.kept)
	switch {
	case len(text) == 0:
		return err
	case t.cut:
		return fmt.Errorf("%w; stderr ends %q", err, text)
	default:
		return fmt.Errorf("%w; stderr %q", err, text)
	}
}
