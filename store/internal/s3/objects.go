package s3

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/pagekiln/pagekiln/internal/config"
)

const (
	// objectTimeout is allowed for each attempt at a request, and again for each
	// objectStride bytes of its body.
	objectTimeout = 3 * time.Second
	objectStride  = 4 << 20
	// A request is made this often at most, with pauses that double.
	objectAttempts  = 4
	firstRetryPause = 50 * time.Millisecond

	listingSize = 1000 // the most that S3 sends at once
	sumField    = "Sum"
)

var (
	errNoObject = errors.New("no such object")
	errUnsorted = errors.New("the bucket does not list its objects in order: use a general-purpose bucket")
)

// objects is the little of S3 that the bucket needs, each call with a deadline and retries.
type objects struct {
	client    *minio.Client
	transport *http.Transport
	bucket    string
	prefix    string
}

func openObjects(cfg config.S3) (*objects, error) {
	endpoint := &url.URL{Scheme: "https", Host: "s3.amazonaws.com"}
	if cfg.Endpoint != "" {
		var err error
		if endpoint, err = url.Parse(cfg.Endpoint); err != nil || strings.Trim(endpoint.Path, "/") != "" {
			return nil, errors.New("fallback.s3.endpoint must be a URL without a path, such as https://s3.example.com")
		}
	}
	secure := endpoint.Scheme == "https"
	transport, err := minio.DefaultTransport(secure)
	if err != nil {
		return nil, fmt.Errorf("fallback.s3: %w", err)
	}
	transport.MaxIdleConnsPerHost = 64 // the workers together make more requests at once than the default keeps
	// Without keys in the file they come from AWS_ACCESS_KEY_ID and its kin.
	// No metadata service is ever asked.
	keys := credentials.NewEnvAWS()
	if cfg.AccessKey != "" {
		keys = credentials.NewStaticV4(cfg.AccessKey, cfg.SecretKey, "")
	}
	client, err := minio.New(endpoint.Host, &minio.Options{
		Creds: keys, Secure: secure, Region: cfg.Region, Transport: transport, MaxRetries: 1,
	})
	if err != nil {
		return nil, fmt.Errorf("fallback.s3: %w", err)
	}
	prefix := strings.TrimPrefix(strings.Trim(cfg.Prefix, "/")+"/v1/", "/")
	return &objects{client: client, transport: transport, bucket: cfg.Bucket, prefix: prefix}, nil
}

// try makes a request with a body of this size, and again after a failure that
// may pass. All our requests are safe to repeat. The library's own retries are
// off: they cover neither an attempt that hangs nor a body that breaks off.
func try(ctx context.Context, size int64, request func(context.Context) error) error {
	timeout, began := objectTimeout*time.Duration(1+size/objectStride), time.Now()
	for attempt, pause := 1, firstRetryPause; ; attempt, pause = attempt+1, 2*pause {
		timed, cancel := context.WithTimeout(ctx, timeout)
		err := request(timed)
		cancel()
		if minio.ToErrorResponse(err).Code == minio.NoSuchKey {
			return errNoObject
		}
		if err == nil || !mayPass(err) || attempt == objectAttempts || time.Since(began) >= 2*timeout {
			return err
		}
		select {
		case <-time.After(pause/2 + rand.N(pause/2)):
		case <-ctx.Done():
			return err
		}
	}
}

// mayPass is false for S3's refusals of the request itself, such as a wrong key.
func mayPass(err error) bool {
	answer := minio.ToErrorResponse(err)
	switch answer.StatusCode {
	case 0: // no whole answer came
		return !errors.Is(err, errUnsorted)
	case http.StatusBadRequest: // the body was slow or damaged on its way
		return answer.Code == "RequestTimeout" || answer.Code == "IncompleteBody" || answer.Code == "BadDigest"
	case http.StatusRequestTimeout, http.StatusConflict, http.StatusTooManyRequests:
		return true
	}
	return answer.StatusCode >= http.StatusInternalServerError
}

// get returns at most limit bytes of an object.
func (o *objects) get(ctx context.Context, name string, limit int64) (content []byte, err error) {
	err = try(ctx, limit, func(ctx context.Context) error {
		body, _, _, err := minio.Core{Client: o.client}.GetObject(ctx, o.bucket, o.prefix+name, minio.GetObjectOptions{})
		if err != nil {
			return err
		}
		defer body.Close()
		content, err = io.ReadAll(io.LimitReader(body, limit))
		return err
	})
	return content, err
}

// put stores an object, with a note that stat returns.
func (o *objects) put(ctx context.Context, name string, content []byte, sum string) error {
	options := minio.PutObjectOptions{DisableMultipart: true, DisableContentSha256: true, SendContentMd5: true}
	if sum != "" {
		options.UserMetadata = map[string]string{sumField: sum}
	}
	size := int64(len(content))
	return try(ctx, size, func(ctx context.Context) error {
		_, err := o.client.PutObject(ctx, o.bucket, o.prefix+name, bytes.NewReader(content), size, options)
		return err
	})
}

func (o *objects) stat(ctx context.Context, name string) (sum string, written time.Time, err error) {
	var info minio.ObjectInfo
	err = try(ctx, 0, func(ctx context.Context) (err error) {
		info, err = o.client.StatObject(ctx, o.bucket, o.prefix+name, minio.StatObjectOptions{})
		return err
	})
	return info.UserMetadata[sumField], info.LastModified, err
}

func (o *objects) remove(ctx context.Context, name string) error {
	err := try(ctx, 0, func(ctx context.Context) error {
		return o.client.RemoveObject(ctx, o.bucket, o.prefix+name, minio.RemoveObjectOptions{})
	})
	if errors.Is(err, errNoObject) {
		return nil
	}
	return err
}

// list returns the first listingSize names in a folder that sort after the
// given one, and whether there may be more. As a rule that is one request, but
// a server may send a short page, or an empty one, that is not the last.
func (o *objects) list(ctx context.Context, folder, after string) (names []string, more bool, err error) {
	options := minio.ListObjectsOptions{
		Prefix: o.prefix + folder, StartAfter: o.prefix + after, Recursive: true, MaxKeys: listingSize, FetchOwner: new(bool),
	}
	err = try(ctx, 0, func(ctx context.Context) error {
		names = nil
		previous := ""
		for object := range o.client.ListObjectsIter(ctx, o.bucket, options) {
			if object.Err != nil {
				return object.Err
			}
			if object.Key < previous {
				return errUnsorted
			}
			previous = object.Key
			if object.Key > options.StartAfter {
				names = append(names, strings.TrimPrefix(object.Key, o.prefix))
			}
			if len(names) == listingSize {
				break
			}
		}
		return ctx.Err() // the library ends a cancelled listing as if it were whole
	})
	return names, len(names) == listingSize, err
}

// listAll is list to the folder's end. Each page has its own deadline and retries.
func (o *objects) listAll(ctx context.Context, folder, after string) (all []string, err error) {
	for {
		names, more, err := o.list(ctx, folder, after)
		all = append(all, names...)
		if err != nil || !more {
			return all, err
		}
		after = names[len(names)-1]
	}
}
