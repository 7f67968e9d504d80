package rcload

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/rcparse"
)

// shortestSecret is the length below which a value is too likely to be part of
// another word to be concealed there.
const shortestSecret = 4

// Lookup returns the source of values for expansions and conditions: the
// properties, and for an env.NAME that is not one, halinit's environment.
func (c *Config) Lookup(property func(name string) string) func(name string) string {
	return func(name string) string { return cmp.Or(property(name), c.env(name)) }
}

func (c *Config) env(name string) string {
	if variable, ok := strings.CutPrefix(name, keyword.EnvPrefix); ok && c.getenv != nil {
		return c.getenv(variable)
	}
	return ""
}

// Environment returns the variables that are set and that the files name.
func (c *Config) Environment() map[string]string {
	env := map[string]string{}
	note := func(name string) string {
		if value := c.env(name); value != "" {
			env[strings.TrimPrefix(name, keyword.EnvPrefix)] = value
		}
		return name
	}
	scan := func(tokens ...string) {
		for _, token := range tokens {
			_, _ = rcparse.Expand(token, note) // The loader has reported bad syntax.
		}
	}
	for _, file := range c.Files {
		for _, imported := range file.Parsed.Imports {
			scan(imported.Path)
		}
	}
	for _, service := range c.Services {
		scan(service.Args...)
		for _, option := range service.Source.Options {
			scan(option.Args...)
		}
		if service.Schedule != nil {
			note(keyword.EnvPrefix + "TZ")
		}
	}
	for _, action := range c.Actions {
		for _, condition := range action.Conditions {
			note(condition.Property)
		}
		for _, command := range action.Commands {
			scan(command.Args...)
		}
	}
	return env
}

// MentionsEnv reports whether a token's expansion may hold a secret.
func MentionsEnv(token string) bool { return strings.Contains(token, "${"+keyword.EnvPrefix) }

// decodeFromEnv decodes an option that mentions the environment, or else leaves the service
// unfit. An unset variable is no fault of the file, which may be checked far from its container.
func (d *decoder) decodeFromEnv(decode func(*decoder, rcparse.Line), written rcparse.Line) {
	known, option, reported := keyword.Option(written.Keyword), written, len(d.diags)
	option.Args = slices.Clone(written.Args)
	var err error
	for i, param := range checked(known.Bind(written.Args)) {
		if param.FromEnv && MentionsEnv(option.Args[i]) && err == nil {
			option.Args[i], err = rcparse.Expand(option.Args[i], d.config.Lookup(d.Property))
		}
	}
	if err == nil && !slices.Equal(option.Args, written.Args) {
		err = known.Check(option.Args)
	}
	if err == nil {
		decode(d, option)
	} else {
		d.Unfit = d.config.ConcealError(fmt.Errorf("%s: %w", written.Pos.FileLine(), err), written.Args)
	}
	if !errors.Is(err, rcparse.ErrUnset) {
		d.goodValues(written, err)
	}
	d.IdentityError = d.config.ConcealError(d.IdentityError, written.Args)
	for i := reported; i < len(d.diags); i++ {
		d.diags[i].Message = d.config.Conceal(d.diags[i].Message, written.Args)
	}
}

// secret is a way in which a value, or a part of one, may turn up in a message.
type secret struct{ text, name string }

// Conceal puts ${env.NAME} back for the values that the tokens take from the
// environment, in a message that may quote their expansions.
func (c *Config) Conceal(message string, tokens []string) string {
	secrets := c.secrets(tokens)
	if len(secrets) == 0 {
		return message
	}
	var out strings.Builder
	for i := 0; i < len(message); {
		if found := slices.IndexFunc(secrets, func(s secret) bool { return s.standsAt(message, i) }); found >= 0 {
			out.WriteString("${" + secrets[found].name + "}")
			i += len(secrets[found].text)
		} else {
			out.WriteByte(message[i])
			i++
		}
	}
	return out.String()
}

// secrets returns the longest first.
func (c *Config) secrets(tokens []string) []secret {
	var list []secret
	note := func(name string) string {
		if value := c.env(name); value != "" {
			quoted := strconv.Quote(value)
			list = append(list, secret{value, name}, secret{quoted[1 : len(quoted)-1], name})
			// A message may name only one folder of a path, or one line of some text.
			for _, part := range strings.FieldsFunc(value, func(r rune) bool { return r == '/' || r == '\n' }) {
				if len(part) >= shortestSecret {
					list = append(list, secret{part, name})
				}
			}
		}
		return name
	}
	for _, token := range tokens {
		_, _ = rcparse.Expand(token, note) // Only bad syntax fails, and then nothing was expanded.
	}
	slices.SortStableFunc(list, func(a, b secret) int { return len(b.text) - len(a.text) })
	return list
}

func (s secret) standsAt(message string, i int) bool {
	inWord := func(i int) bool {
		return i >= 0 && i < len(message) && ('a' <= message[i]|0x20 && message[i]|0x20 <= 'z' || '0' <= message[i] && message[i] <= '9')
	}
	return strings.HasPrefix(message[i:], s.text) && (len(s.text) >= shortestSecret || !inWord(i-1) && !inWord(i+len(s.text)))
}

// ConcealError is [Config.Conceal] for an error, which may be nil.
func (c *Config) ConcealError(err error, tokens []string) error {
	if err == nil || !slices.ContainsFunc(tokens, MentionsEnv) {
		return err
	}
	return &concealedError{c.Conceal(err.Error(), tokens), err}
}

type concealedError struct {
	message string
	cause   error
}

func (e *concealedError) Error() string { return e.message }
func (e *concealedError) Unwrap() error { return e.cause }
