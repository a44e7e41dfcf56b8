package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/pagekiln/pagekiln/internal/config"
)

const (
	// objectTimeout is allowed for each request to S3, and again for each
	// objectStride bytes of its body.
	objectTimeout = 3 * time.Second
	objectStride  = 4 << 20
	sumField      = "Sum"
)

var errNoObject = errors.New("no such object")

// objects is the little of S3 that the bucket needs, each call under a deadline.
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

func timeFor(ctx context.Context, size int64) (context.Context, context.CancelFunc) {
	return context.WithTimeout(ctx, objectTimeout*time.Duration(1+size/objectStride))
}

func objectError(err error) error {
	if err != nil && minio.ToErrorResponse(err).Code == minio.NoSuchKey {
		return errNoObject
	}
	return err
}

// get returns at most limit bytes of an object.
func (o *objects) get(ctx context.Context, name string, limit int64) ([]byte, error) {
	ctx, cancel := timeFor(ctx, limit)
	defer cancel()
	body, _, _, err := minio.Core{Client: o.client}.GetObject(ctx, o.bucket, o.prefix+name, minio.GetObjectOptions{})
	if err != nil {
		return nil, objectError(err)
	}
	defer body.Close()
	return io.ReadAll(io.LimitReader(body, limit))
}

// put stores an object, with a note that stat returns.
func (o *objects) put(ctx context.Context, name string, content []byte, sum string) error {
	ctx, cancel := timeFor(ctx, int64(len(content)))
	defer cancel()
	options := minio.PutObjectOptions{DisableMultipart: true, DisableContentSha256: true, SendContentMd5: true}
	if sum != "" {
		options.UserMetadata = map[string]string{sumField: sum}
	}
	_, err := o.client.PutObject(ctx, o.bucket, o.prefix+name, bytes.NewReader(content), int64(len(content)), options)
	return err
}

func (o *objects) stat(ctx context.Context, name string) (sum string, written time.Time, err error) {
	ctx, cancel := timeFor(ctx, 0)
	defer cancel()
	info, err := o.client.StatObject(ctx, o.bucket, o.prefix+name, minio.StatObjectOptions{})
	return info.UserMetadata[sumField], info.LastModified, objectError(err)
}

func (o *objects) remove(ctx context.Context, name string) error {
	ctx, cancel := timeFor(ctx, 0)
	defer cancel()
	if err := objectError(o.client.RemoveObject(ctx, o.bucket, o.prefix+name, minio.RemoveObjectOptions{})); !errors.Is(err, errNoObject) {
		return err
	}
	return nil
}

// list returns the names in a folder that sort after the given one.
func (o *objects) list(ctx context.Context, folder, after string) (names []string, err error) {
	ctx, cancel := timeFor(ctx, 0)
	defer cancel()
	options := minio.ListObjectsOptions{Prefix: o.prefix + folder, StartAfter: o.prefix + after, Recursive: true}
	for object := range o.client.ListObjectsIter(ctx, o.bucket, options) {
		if object.Err != nil {
			return nil, object.Err
		}
		names = append(names, strings.TrimPrefix(object.Key, o.prefix))
	}
	return names, ctx.Err()
}
