package main

import (
	"cmp"
	"os"
	"strings"

	"github.com/urfave/cli/v2"
)

const variablePrefix = "LEASECACHE_"

// setting is one row of a command's table of flags. Its value arrives as text,
// whichever layer it comes from.
type setting struct {
	name string
	// value names the value in help, such as URL. A switch has none.
	value string
	// preset is the text that is used if no layer has any.
	preset string
	// otherwise tells help what happens without a value, if there is no preset.
	otherwise string
	usage     string
	// verbatim is for data, such as a tag: set is called for each time that the
	// flag is given, with its spaces. Otherwise the last one counts, trimmed.
	verbatim bool
	// required makes it a usage error to leave the flag out.
	required bool
	// set parses and keeps the text. Its error is the remedy alone.
	set func(text string) error
}

// into returns a setting's set function.
func into[T any](target *T, parse func(string) (T, error)) func(string) error {
	return func(text string) (err error) {
		*target, err = parse(text)
		return err
	}
}

func (s setting) isSwitch() bool { return s.value == "" }

func (s setting) declare() cli.Flag {
	if s.isSwitch() {
		return &cli.BoolFlag{Name: s.name, Usage: s.usage, DisableDefaultText: true}
	}
	return valueFlag{&cli.GenericFlag{Name: s.name, Value: new(occurrences)}, s}
}

// occurrences collects a flag's values. cli's own list would split them at commas.
type occurrences []string

func (o *occurrences) String() string { return strings.Join(*o, " ") }

func (o *occurrences) Set(text string) error {
	*o = append(*o, text)
	return nil
}

// valueFlag is a flag with a shorter line of help than cli would give it.
type valueFlag struct {
	*cli.GenericFlag
	setting setting
}

func (f valueFlag) String() string {
	s := f.setting
	line := "--" + s.name + " " + s.value + "\t" + s.usage
	if text := cmp.Or(s.preset, s.otherwise); text != "" {
		line += " (default: " + text + ")"
	}
	return line
}

// A layer is one place that settings come from. It returns the named setting's
// texts and what an error should call it there, or false if it has none.
type layer func(name string) (texts []string, label string, ok bool)

func flagLayer(parsed *cli.Context) layer {
	return func(name string) ([]string, string, bool) {
		if given, ok := parsed.Generic(name).(*occurrences); ok {
			return *given, "--" + name, len(*given) > 0
		}
		return []string{parsed.String(name)}, "--" + name, parsed.IsSet(name)
	}
}

// variableLayer takes an empty variable for an unset one, as templates for
// containers and services often leave those behind.
func variableLayer(name string) (texts []string, label string, ok bool) {
	label = variablePrefix + strings.ToUpper(strings.ReplaceAll(name, "-", "_"))
	text := os.Getenv(label)
	return []string{text}, label, text != ""
}

// resolve sets each setting from the first layer that has it, or else its preset.
func resolve(settings []setting, layers []layer) error {
	for _, s := range settings {
		texts, label, ok := s.lookup(layers)
		if !ok {
			continue
		}
		if !s.verbatim {
			texts = []string{strings.TrimSpace(texts[len(texts)-1])}
		}
		for _, text := range texts {
			if err := s.set(text); err != nil {
				return usagef("%s is %q: %w", label, text, err)
			}
		}
	}
	return nil
}

func (s setting) lookup(layers []layer) (texts []string, label string, ok bool) {
	for _, find := range layers {
		if texts, label, ok := find(s.name); ok {
			return texts, label, true
		}
	}
	return []string{s.preset}, "--" + s.name, s.preset != ""
}
