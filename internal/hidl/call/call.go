// Package call calls any method of a HAL, with JSON for its arguments and
// results. It is "halinit call".
package call

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/halinit/halinit/hwbinder"
	base "github.com/halinit/halinit/interfaces/base/v1_0"
	"github.com/halinit/halinit/internal/hidl"
	"github.com/halinit/halinit/internal/hidl/dynamic"
	"github.com/halinit/halinit/internal/text/fqname"
	"github.com/halinit/halinit/internal/text/suggest"
	"github.com/halinit/halinit/internal/text/termtext"
)

// UsageError is a mistake in the method's name or arguments. The HAL was not called.
type UsageError struct{ error }

// Request is one call.
type Request struct {
	Instance fqname.Name
	Method   string
	Args     []string // JSON, though a string or an enum's value needs no quotes
	// Roots hold the interface's .hal files. With none, the server is asked for them.
	Roots []hidl.Root
	// Get finds the HAL, and those that arguments name. It is hal.Get.
	Get func(ctx context.Context, descriptor, instance string) (*base.IBaseProxy, error)
	// Print hears the calls to the objects that were passed as "print".
	Print func(dynamic.Call)
	// Keep takes over the HAL, and then each object that it returns. They are what
	// keeps a lazy HAL running and a session open.
	Keep func(*hwbinder.Binder)
}

// Do makes the call, and returns its results as a JSON object.
func (r Request) Do(ctx context.Context) ([]byte, error) {
	service, err := r.get(ctx, r.Instance)
	if err != nil {
		return nil, err
	}
	defer service.Release()
	r.Keep(service.Binder().Clone())
	iface, err := r.Interface(ctx)
	if err != nil {
		return nil, err
	}
	method, err := r.choose(iface)
	if err != nil {
		return nil, UsageError{err}
	}
	request := hwbinder.NewRequest(method.Interface.String())
	defer request.Release()
	if err := r.encode(ctx, method, request); err != nil {
		return nil, UsageError{fmt.Errorf("argument %w", err)}
	}

	decoder := dynamic.Decoder{Object: func(_ *hidl.Type, object *hwbinder.Binder) string {
		defer r.Keep(object)
		descriptor, err := base.AsIBase(object).InterfaceDescriptor(ctx)
		if err != nil { // The call itself has worked, so its other results are still wanted.
			return err.Error()
		}
		return descriptor
	}}
	results, err := decoder.Transact(ctx, service.Binder(), method, request)
	if errors.Is(err, context.DeadlineExceeded) {
		return nil, fmt.Errorf("%s of %s has not answered in time, and may still be running; try a longer --timeout", method.Name, r.Instance)
	}
	if err != nil {
		// The text may be the server's.
		return nil, fmt.Errorf("%s of %s: %s", method.Name, r.Instance, termtext.Escape(err.Error()))
	}
	return results, nil
}

func (r Request) get(ctx context.Context, name fqname.Name) (*base.IBaseProxy, error) {
	return r.Get(ctx, name.WithInstance("").String(), name.Instance)
}

func (r Request) choose(iface *hidl.Type) (*hidl.Method, error) {
	switch method := iface.Method(r.Method); {
	case method == nil:
		var names []string
		for _, method := range iface.AllMethods() {
			names = append(names, method.Name)
		}
		return nil, fmt.Errorf("%s has no method %q%s\nIts methods, beside IBase's:\n  %s",
			iface, r.Method, suggest.Hint(r.Method, slices.Values(names)), strings.Join(Signatures(iface), "\n  "))
	case method.InProcessOnly():
		return nil, fmt.Errorf("%s works only within one process", method.Signature())
	case len(r.Args) != len(method.Args):
		return nil, fmt.Errorf("wrong number of arguments, %d, for %s", len(r.Args), method.Signature())
	default:
		return method, nil
	}
}

func (r Request) encode(ctx context.Context, method *hidl.Method, request *hwbinder.Parcel) error {
	encoder := dynamic.Encoder{Object: func(t *hidl.Type, text string) (*hwbinder.Binder, error) { return r.object(ctx, t, text) }}
	for i, arg := range method.Args {
		value, err := argument(arg.Type, r.Args[i])
		if err != nil {
			return fmt.Errorf("%s: %w", arg.Name, err)
		}
		if err := encoder.Write(request, method.Args[i:i+1], fmt.Appendf(nil, `{"%s":%s}`, arg.Name, value)); err != nil {
			return err
		}
	}
	return nil
}

// argument returns a word from the command line as JSON. Where a string is
// wanted, only a quoted word is taken for JSON. Elsewhere a bare word is a string.
func argument(t *hidl.Type, word string) (json.RawMessage, error) {
	var value json.RawMessage
	err := json.Unmarshal([]byte(word), &value)
	switch isString := t.Underlying().Kind == hidl.String; {
	case err == nil && (!isString || word[0] == '"'):
		return value, nil
	case !isString && strings.ContainsAny(word, "[]{}"):
		return nil, fmt.Errorf(`%.60s is not JSON: %w; quote it for the shell, as in '{"x": [1, 2]}'`, word, err)
	}
	return dynamic.Quote(word), nil
}

func (r Request) object(ctx context.Context, t *hidl.Type, text string) (*hwbinder.Binder, error) {
	switch {
	case text == "":
		return nil, nil
	case text == "print" && t.IsBase() && !r.hasFiles():
		// To a server of the first release, every interface is IBase.
		return nil, errors.New("the server does not say which interface to print; name its .hal files with -r PREFIX:DIR")
	case text == "print":
		return dynamic.Server{Answer: dynamic.Zeros, Report: r.Print}.NewObject(t), nil
	}
	name, err := fqname.ParseInstance(text)
	if err != nil {
		return nil, fmt.Errorf(`expected null, "print" or a HAL's FQNAME/INSTANCE, found %.60q`, text)
	}
	service, err := r.get(ctx, name)
	return service.Binder(), err
}

// DebugOptions returns the options of a call to IBase's debug that names no file
// for its output. They are its words, or one JSON array, which may follow a null.
func (r Request) DebugOptions() (options []string, ok bool) {
	words := r.Args
	if r.Method != "debug" || len(words) > 0 && strings.HasPrefix(words[0], "{") {
		return nil, false
	}
	if len(words) > 0 && words[0] == "null" {
		words = words[1:]
	}
	if len(words) == 1 && json.Unmarshal([]byte(words[0]), &options) == nil {
		return options, true
	}
	return words, true
}
