package main

import (
	"context"
	"fmt"
	"runtime"
	"runtime/debug"
)

func versionCommand() command {
	return command{
		name:     "version",
		summary:  "show the version of this build",
		details:  "Show the tag or commit of this build, and the Go that built it.",
		examples: []string{"leasecache version"},
		run: func(context.Context, []string) error {
			info, _ := debug.ReadBuildInfo()
			_, err := fmt.Printf("%s %s %s %s/%s\n", program, version(info), runtime.Version(), runtime.GOOS, runtime.GOARCH)
			return err
		},
	}
}

// version returns the module's version, which Go derives from the tag or the
// commit. A build from outside a repository has neither.
func version(info *debug.BuildInfo) string {
	if info == nil || info.Main.Version == "" {
		return "(devel)"
	}
	return info.Main.Version
}
