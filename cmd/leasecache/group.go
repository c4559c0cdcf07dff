package main

import (
	"slices"
	"strings"
)

// withSubcommands returns the commands, each followed by its subcommands.
func withSubcommands(all []command) (flat []command) {
	for _, c := range all {
		flat = append(append(flat, c), c.subcommands...)
	}
	return flat
}

// delegate arranges a group's arguments for the subcommand that is the first
// of them, flags apart. Without one, they ask for help.
func (c command) delegate(args []string) ([]string, error) {
	// Any subcommand's flag is known here, to tell its value from the subcommand.
	for _, sub := range c.subcommands {
		c.settings = slices.Concat(c.settings, sub.settings)
	}
	var flags []string
	for len(args) > 0 && strings.HasPrefix(args[0], "-") && !isHelpFlag(args[0]) {
		flag, rest, err := c.takeFlag(args[0], args[1:])
		if err != nil {
			return nil, err
		}
		flags, args = append(flags, flag), rest
	}
	switch {
	case len(args) == 0 && len(flags) > 0:
		return nil, usagef("%s needs a command: choose one of %s", c.name, strings.Join(c.subcommandWords(), ", "))
	case len(args) == 0:
		return []string{helpName, c.name}, nil
	case args[0] == helpName || isHelpFlag(args[0]):
		return routeHelp([]command{c}, append([]string{c.name}, args[1:]...))
	}
	sub, err := c.findSubcommand(args[0])
	if err != nil {
		return nil, err
	}
	return sub.arrange(append(flags, args[1:]...))
}

func (c command) subcommandWords() []string {
	words := make([]string, len(c.subcommands))
	for i, sub := range c.subcommands {
		words[i] = strings.TrimPrefix(sub.name, c.name+" ")
	}
	return words
}

func (c command) findSubcommand(word string) (command, error) {
	words := c.subcommandWords()
	if i := slices.Index(words, word); i >= 0 {
		return c.subcommands[i], nil
	}
	if slices.ContainsFunc(commands(), func(top command) bool { return top.name == word && word != c.name }) {
		return command{}, usagef("%s has no command %q: did you mean %s %[2]s?", c.name, word, program)
	}
	if near, ok := nearest(word, words); ok {
		return command{}, usagef("%s has no command %q: did you mean %s?", c.name, word, near)
	}
	return command{}, usagef("%s has no command %q: choose one of %s", c.name, word, strings.Join(words, ", "))
}

// listSubcommands returns a group's section of its help.
func (c command) listSubcommands() string {
	if len(c.subcommands) == 0 {
		return ""
	}
	lines := []string{"\n\nCommands:"}
	for _, sub := range c.subcommands {
		usage := strings.TrimSuffix(strings.TrimPrefix(sub.synopsis(), program+" "+c.name+" "), " [flags]")
		lines = append(lines, usage+"\t"+sub.summary)
	}
	return strings.Join(lines, "\n  ")
}
