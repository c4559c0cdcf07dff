package demo

import (
	"regexp"
	"strings"
	"syscall"
)

const (
	// Without its extension, curl is another command in Windows PowerShell.
	curlCommand = "curl.exe"
	killCommand = "taskkill /F /PID"
)

// ownProcessGroup keeps Ctrl-C from reaching a peer, whose end the demo would
// take for a failure.
func ownProcessGroup() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{CreationFlags: syscall.CREATE_NEW_PROCESS_GROUP}
}

// shellWord returns path as it must be typed into PowerShell.
func shellWord(path string) string {
	if regexp.MustCompile(`^[\w.:\\-]+$`).MatchString(path) {
		return path
	}
	return "& '" + strings.ReplaceAll(path, "'", "''") + "'"
}
