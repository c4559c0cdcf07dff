package main

import (
	"os"
	"time"

	"github.com/rs/zerolog"
)

type logFormat uint8

const (
	logAuto logFormat = iota
	logText
	logJSON
)

const logTimeLayout = "2006-01-02T15:04:05.000Z07:00"

func parseLogFormat(text string) (logFormat, error) {
	return oneOf([]choice[logFormat]{{"auto", logAuto}, {"text", logText}, {"json", logJSON}})(text)
}

func parseLogLevel(text string) (zerolog.Level, error) {
	return oneOf([]choice[zerolog.Level]{
		{"debug", zerolog.DebugLevel}, {"info", zerolog.InfoLevel}, {"warn", zerolog.WarnLevel},
		{"error", zerolog.ErrorLevel}, {"off", zerolog.Disabled},
	})(text)
}

func newLogger(out *os.File, level zerolog.Level, format logFormat) zerolog.Logger {
	log := zerolog.New(out)
	if format == logText || format == logAuto && isTerminal(out) {
		log = zerolog.New(zerolog.ConsoleWriter{
			Out: out, NoColor: !wantsColor(out), TimeFormat: "15:04:05.000", FormatPrepare: escapeMessage,
		})
	}
	// zerolog's own timestamp has milliseconds only by way of a global.
	return log.Level(level).Hook(zerolog.HookFunc(func(e *zerolog.Event, _ zerolog.Level, _ string) {
		e.Str(zerolog.TimestampFieldName, time.Now().Format(logTimeLayout))
	}))
}

// escapeMessage covers the one part of an event that ConsoleWriter does not quote.
func escapeMessage(event map[string]any) error {
	if message, ok := event[zerolog.MessageFieldName].(string); ok {
		event[zerolog.MessageFieldName] = printable(message)
	}
	return nil
}
