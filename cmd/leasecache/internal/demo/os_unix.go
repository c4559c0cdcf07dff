//go:build unix

package demo

import (
	"regexp"
	"strings"
	"syscall"
)

const (
	curlCommand = "curl"
	killCommand = "kill -9"
)

// ownProcessGroup keeps Ctrl-C from reaching a peer, whose end the demo would
// take for a failure.
func ownProcessGroup() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setpgid: true} }

// shellWord returns path as it must be typed into a shell.
func shellWord(path string) string {
	if regexp.MustCompile(`^[\w./-]+$`).MatchString(path) {
		return path
	}
	return "'" + strings.ReplaceAll(path, "'", `'\''`) + "'"
}
